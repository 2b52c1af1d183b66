import { defineConfig } from "vitest/config";

const SEEDED = "test/**/*.fuzz.test.ts";

// `--mode soak` runs only the seeded tests, in their long form.
export default defineConfig(({ mode }) => {
  const soak = mode === "soak";
  // Some seeded tests replace modules. The others share theirs, which saves loading libsodium for each file.
  const seeded = { extends: true, test: { name: "seeded", include: [SEEDED] } };
  const plain = {
    extends: true,
    test: { name: "plain", include: ["test/**/*.test.ts"], exclude: [SEEDED], isolate: false },
  };
  return {
    test: {
      projects: soak ? [seeded] : [seeded, plain],
      env: { SOAK: soak ? "1" : "" },
      testTimeout: soak ? 7_200_000 : 60_000,
      hookTimeout: 30_000,
      maxWorkers: soak ? 2 : 3,
    },
  };
});
