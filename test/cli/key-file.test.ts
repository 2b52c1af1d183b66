import { expect, onTestFinished, test, vi } from "vitest";
import { defaultKeyFile } from "../../src/cli/key-file.js";
import { folder, newKey } from "../helpers/files.js";

test("on Windows the default key is in APPDATA, unless the home folder already has one", () => {
  const { root, path, write } = folder();
  vi.stubEnv("HOME", root);
  onTestFinished(() => void vi.unstubAllEnvs());
  const environment = { APPDATA: path("AppData") };
  expect(defaultKeyFile(environment, "linux")).toBe(path(".config/tunnel/key"));
  expect(defaultKeyFile(environment, "win32")).toBe(path("AppData/tunnel/key"));
  const saved = write(".config/tunnel/key", newKey());
  expect(defaultKeyFile(environment, "win32")).toBe(saved);
});
