import { expect, test } from "vitest";
import { withoutLoginFolder } from "../../src/control/paths.js";

test.each([
  ["/run/user/1000", undefined],
  ["/run/user/0/", undefined],
  ["/run/user/1000/mine", "/run/user/1000/mine"],
  ["/srv/run", "/srv/run"],
])("for a process that outlives its login, XDG_RUNTIME_DIR=%s counts as %s", (given, kept) => {
  expect(withoutLoginFolder({ XDG_RUNTIME_DIR: given, LANG: "C" })).toEqual({
    XDG_RUNTIME_DIR: kept,
    LANG: "C",
  });
});
