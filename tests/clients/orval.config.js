export default {
  hub: {
    input: "openapi.json",
    output: {
      target: "orval.ts",
      client: "fetch",
      baseUrl: { runtime: "process.env.MIFIR_URL" },
      // Or `submit` would not encode its message as JSON.
      override: { splitByContentType: true },
    },
  },
};
