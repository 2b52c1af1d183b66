/** What the benchmark's own programs share: settings come as JSON, and they end with their parent. */
export const settings = JSON.parse(process.argv[2]);

process.on("disconnect", () => process.exit());

export function reportWith(makeReport) {
  process.on("message", async () => process.send(await makeReport()));
}
