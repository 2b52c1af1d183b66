/** The version in package.json, which a test holds it to. A bundle has no such file beside it to read. */
export function version(): string {
  return "1.1.0";
}
