import { type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import { badConfig } from "../errors.js";

const MAX_DEPTH = 8;
const IN_PATH = " (write / or \\\\ in a path)";
const REMEDIES: Record<string, string> = {
  InvalidEscapeCharacter: IN_PATH,
  InvalidUnicode: IN_PATH,
  InvalidSymbol: " (put names and text in double quotes)",
  CommaExpected: " (add one ahead of this, or put the whole value in double quotes)",
};

export interface JsonDocument {
  value: unknown;
  /** `FILE:LINE:COLUMN: PATH` for a path such as `server.clients[0].name`. */
  place(path: string): string;
}

/** JSON with comments and trailing commas. A repeated key is an error, where `JSON.parse` would keep the last. */
export function parseJson(text: string, file: string): JsonDocument {
  const offsets = new Map<string, number>();
  const position = (offset: number): string => {
    const lines = text.slice(0, offset).split("\n");
    return `${file}:${lines.length}:${(lines.at(-1) as string).length + 1}`;
  };
  const place = (path: string): string => {
    const offset = offsets.get(path);
    return `${offset === undefined ? file : position(offset)}: ${path}`;
  };

  function read(node: Node, path: string, depth: number): unknown {
    if (depth > MAX_DEPTH) throw badConfig(`${position(node.offset)}: nested too deeply`);
    const children = node.children ?? [];
    if (node.type === "array")
      return children.map((item, index) => read(item, `${path}[${index}]`, depth + 1));
    if (node.type !== "object") return node.value;

    const object: Record<string, unknown> = Object.create(null);
    for (const property of children) {
      const [key, value] = property.children as [Node, Node];
      const inner = path === "" ? key.value : `${path}.${key.value}`;
      offsets.set(inner, key.offset);
      if (key.value in object)
        throw badConfig(`${place(inner)}: this key is repeated (keep one, or use a list)`);
      object[key.value] = read(value, inner, depth + 1);
    }
    return object;
  }

  const errors: ParseError[] = [];
  let root: Node | undefined;
  try {
    root = parseTree(text, errors, { allowTrailingComma: true });
  } catch {
    throw badConfig(`${file}: nested too deeply`);
  }
  const [error] = errors;
  if (error !== undefined) {
    const problem = printParseErrorCode(error.error).replace(/(?<=.)[A-Z]/g, " $&");
    throw badConfig(
      `${position(error.offset)}: not valid JSON: ${problem.toLowerCase()}${hint(text, error)}`,
    );
  }
  return { value: root && read(root, "", 0), place };
}

function hint(text: string, { offset, error }: ParseError): string {
  const found = text[offset] ?? "";
  if (text.trim() === "") return " (the file is empty)";
  if (/['\u2018\u2019\u201c\u201d]/.test(found)) return ' (use straight double quotes: ")';
  if (found === "`") return " (leave out the ``` lines)";
  if (found === "#") return " (start a comment with //)";
  if (/[^\0-~]/.test(found)) return ` (U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")})`;
  if (!/^\s*[{/]/.test(text)) return ' (the file is JSON, not YAML or TOML: write { "server": { ... } })';
  return REMEDIES[printParseErrorCode(error)] ?? "";
}
