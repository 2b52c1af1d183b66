import { defineConfig } from "vitest/config";

// `--mode soak` runs the long form of the seeded tests, and the tests that are too slow for CI.
export default defineConfig(({ mode }) => {
  const soak = mode === "soak";
  return {
    test: {
      include: soak ? ["test/**/*.{soak,fuzz}.test.ts"] : ["test/**/*.test.ts"],
      exclude: soak ? [] : ["test/**/*.soak.test.ts"],
      env: { SOAK: soak ? "1" : "" },
      testTimeout: soak ? 7_200_000 : 30_000,
      hookTimeout: 30_000,
      maxWorkers: soak ? 2 : 3,
    },
  };
});
