import { createRequire } from "node:module";

/** The bundler puts a text in its place. */
declare const BUILD_COMMIT: string | undefined;

let known: string | undefined;

/** The version in package.json. A program that has bundled the library has left that file behind. */
export function version(): string {
  try {
    known ??= createRequire(import.meta.url)("sealed-tunnel/package.json").version as string;
  } catch {
    known = "unknown";
  }
  return known;
}

/** For the command, which read package.json as it started, or carries it in the single file. */
export function setVersion(text: string): void {
  known = text;
}

/** The commit that the command was built from. */
export function commit(): string {
  return typeof BUILD_COMMIT === "string" ? BUILD_COMMIT : "unknown";
}
