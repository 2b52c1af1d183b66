const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

/** Rows as lines, with their columns aligned. */
export function table(rows: string[][]): string[] {
  const widths = (rows[0] as string[]).map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, (row[column] as string).length), 0),
  );
  return rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] as number)).join("  "));
}

/** JSON leaves some of a terminal's control characters as they are. */
export function asciiJson(value: object): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[^ -~]/g, escaped);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

export function formatRoundTrip(milliseconds: number | null): string {
  return milliseconds === null ? "-" : `${milliseconds.toFixed(1)} ms`;
}
