const NONE = "–";

const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const threeDecimals = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });

/** Three significant digits, or four just above 1, where overheads and close ratios lie. */
export function figure(value, unit = "") {
  if (!Number.isFinite(value)) return NONE;
  return (value >= 1 && value < 1.1 ? threeDecimals : threeDigits).format(value) + unit;
}

export function withSpread({ median, min, max }) {
  return figure(min) === figure(max) ? figure(median) : `${figure(median)} (${figure(min)}–${figure(max)})`;
}

export function table(header, lines) {
  return [header, header.map(() => "---"), ...lines].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

export const list = (items) => items.map((item) => `- ${item}`).join("\n");
