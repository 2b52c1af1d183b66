import { readFileSync } from "node:fs";

// Reads a unit as systemd does, for as much of its syntax as the generated units use.

const unescaped = (text) =>
  text.replace(
    /\\u(\w{4})|\\(.)/g,
    (_, code, mark) => mark ?? String.fromCharCode(Number.parseInt(code, 16)),
  );

function expanded(text, sign) {
  if (text.replaceAll(sign + sign, "").includes(sign))
    throw new Error(`systemd would expand ${sign} in ${text}`);
  return text.replaceAll(sign + sign, () => sign);
}

const wordsOf = (line) =>
  [...line.matchAll(/"((?:\\.|[^"\\])*)"|([^\s"'\\]+)(?= |$)/g)].map(([, quoted, bare]) =>
    expanded(bare ?? unescaped(quoted), "%"),
  );

export function readUnit(text) {
  const values = (key) => [...text.matchAll(new RegExp(`^${key}=(.*)`, "gm"))].map(([, value]) => value);
  return {
    values,
    command: (key) => wordsOf(values(key)[0]).map((word) => expanded(word, "$")),
    variables() {
      const files = values("EnvironmentFile").map((path) => readFileSync(expanded(path, "%"), "utf8"));
      const assigned = [...files.join("").matchAll(/^(\w+)="((?:\\.|[^"\\])*)"$/gms)];
      return Object.fromEntries([
        ...values("Environment").map((line) => wordsOf(line)[0].split(/=(.*)/s)),
        ...assigned.map(([, name, value]) => [name, value.replace(/\\(["\\`$])/g, "$1")]),
      ]);
    },
  };
}
