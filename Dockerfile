FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/mifir && /opt/mifir/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/mifir /opt/mifir
RUN useradd --system --create-home --home-dir /var/lib/mifir mifir
ENV PATH=/opt/mifir/bin:$PATH MIFIR_DATA_DIR=/var/lib/mifir
# `serve` writes its scheme and port here, and the health check reads them.
ENV MIFIR_ADDRESS_FILE=/tmp/mifir-address
USER mifir
VOLUME /var/lib/mifir
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD mifir ready || exit 1
ENTRYPOINT ["mifir"]
CMD ["serve", "--host", "0.0.0.0"]
