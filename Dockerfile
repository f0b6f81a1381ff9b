FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/mifir && /opt/mifir/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/mifir /opt/mifir
RUN useradd --system --create-home --home-dir /var/lib/mifir mifir
ENV PATH=/opt/mifir/bin:$PATH MIFIR_DATA_DIR=/var/lib/mifir
USER mifir
VOLUME /var/lib/mifir
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["mifir"]
CMD ["serve", "--host", "0.0.0.0"]
