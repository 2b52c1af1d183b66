import { defineConfig } from "vitest/config";

const SEEDED = "test/**/*.fuzz.test.ts";
const globalSetup = ["test/helpers/build.js", "test/helpers/isolate.js"];

// `--mode soak` runs only the seeded tests, in their long form.
export default defineConfig(({ mode }) => {
  if (mode === "soak") {
    return {
      test: { globalSetup, include: [SEEDED], env: { SOAK: "1" }, testTimeout: 7_200_000, maxWorkers: 2 },
    };
  }
  const common = { testTimeout: 60_000, hookTimeout: 30_000, maxWorkers: 4 };
  // Some seeded tests replace modules. The others share theirs, which saves loading libsodium for each file.
  const seeded = { ...common, name: "seeded", include: [SEEDED] };
  const plain = {
    ...common,
    name: "plain",
    include: ["test/**/*.test.ts"],
    exclude: [SEEDED],
    isolate: false,
  };
  return { test: { globalSetup, projects: [{ test: seeded }, { test: plain }] } };
});
