import { open } from "node:fs/promises";
import { badConfig, inWords } from "../errors.js";

const MIB = 1024 * 1024;
const READ_BYTES = 4096;

/** By path, the text of the files that cannot be read twice, such as pipes. An upgrade hands these on. */
export const readOnce: Map<string, string> = new Map();
let inherited = new Map<string, string>();

/** Until it is called with none, these texts stand in for their files. */
export function inheritTexts(texts: [path: string, text: string][]): void {
  inherited = new Map(texts);
  for (const [path, text] of texts) readOnce.set(path, text);
}

export interface TextFile {
  /** With LF line ends, and no byte-order mark. */
  text: string;
  /** Whether users other than its owner may read it. */
  exposed: boolean;
}

/** The one reader of config, key and password files. `what` and `remedy` word its errors. `fallback` reads what is not Unicode. */
export async function readTextFile(
  path: string,
  what: string,
  remedy: string,
  fallback?: BufferEncoding,
  maxBytes: number = 4 * MIB,
): Promise<TextFile> {
  if (inherited.has(path)) return { text: inherited.get(path) as string, exposed: false };
  const pieces: Buffer[] = [];
  let rereadable: boolean;
  let exposed: boolean;
  try {
    const file = await open(path);
    try {
      const stats = await file.stat();
      rereadable = stats.isFile() && !/^\/(dev\/(stdin|fd)|proc)\b/.test(path);
      exposed = process.platform !== "win32" && stats.isFile() && (stats.mode & 0o044) !== 0;
      // Pipes and devices have no size to ask for.
      for (let total = 0, ended = false; !ended; ) {
        const { buffer, bytesRead } = await file.read(
          Buffer.alloc(Math.min(Math.max(stats.size - total, READ_BYTES), maxBytes)),
        );
        pieces.push(buffer.subarray(0, bytesRead));
        ended = bytesRead === 0;
        total += bytesRead;
        if (total > maxBytes) throw new Error(`it is over ${maxBytes / MIB} MiB`);
      }
    } finally {
      await file.close();
    }
  } catch (error) {
    throw badConfig(`cannot read the ${what} ${path}: ${inWords(error)} (${pathHint(path) ?? remedy})`);
  }

  const bytes = Buffer.concat(pieces);
  const text = decodeText(bytes) ?? (fallback && bytes.toString(fallback));
  if (text === undefined)
    throw badConfig(`the ${what} ${path} is not UTF-8 or UTF-16 text (save it as UTF-8)`);
  if (!rereadable && text !== "") readOnce.set(path, text);
  return { text, exposed };
}

function pathHint(path: string): string | undefined {
  if (/[\b\t\n\f\r]/.test(path)) return "in JSON, write / or \\\\ for each \\ of a path";
  const unexpanded = /(?<=^|[\\/])(~\w+|\$\{?\w+\}?|%\w+%)(?=[\\/])/.exec(path)?.[0];
  return unexpanded && `${unexpanded} is not expanded: write ~/ or the whole path`;
}

/** Text as editors save it. A legacy code page is not guessed at, since a password or a path would change. */
function decodeText(bytes: Buffer): string | undefined {
  const start = bytes.toString("hex", 0, 2);
  // Without a mark, UTF-16 shows by the zero byte in its first character.
  const encoding = /^(fffe|..00)/.test(start) ? "utf-16le" : /^(feff|00)/.test(start) ? "utf-16be" : "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.includes("\0") ? undefined : text.replace(/^\ufeff+/, "").replace(/\r*\n|\r/g, "\n");
  } catch {
    return undefined;
  }
}
