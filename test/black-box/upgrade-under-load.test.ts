import { expect, test } from "vitest";
import { upgradeUnderLoad } from "../../scripts/lib/upgrades.js";
import { installation } from "../helpers/installation.js";

test("three upgrades of each role, with cut links between, lose no byte and refuse no connection", async () => {
  const { bin, root, setVersion } = installation();
  const replace = (round) => {
    setVersion(`9.${round}.0`);
    return ({ version }, printed) => {
      expect(version).toBe(`9.${round}.0`);
      expect(printed).toMatch(
        new RegExp(`upgraded from 9.${round - 1}.0 to 9.${round}.0; .* finishing \\d+ streams?\\n`),
      );
    };
  };
  const { connections } = await upgradeUnderLoad(
    { command: [process.execPath, bin], env: { HOME: root } },
    replace,
  );
  expect(connections).toBeGreaterThan(20);
}, 120_000);
