import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inProject } from "./project.js";

/** The folders of the packages that esbuild put in a bundle. */
export function bundledPackages({ inputs }) {
  const folders = Object.keys(inputs).flatMap(
    (file) => file.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
  );
  return [...new Set(folders)].sort().map((folder) => inProject(folder));
}

/** The licence of each package, under its name. It throws if one has none. */
export function licenses(folders) {
  const sections = folders.map((folder) => {
    const { name, version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const file = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
    if (file === undefined) throw new Error(`${name} has no licence file to pass on`);
    return `======== ${name} ${version}\n\n${readFileSync(join(folder, file), "utf8").trim()}\n`;
  });
  return sections.join("\n");
}
