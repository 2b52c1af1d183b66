import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { formatMetrics } from "../../src/admin/metrics.js";
import { CLIENT, flagOf, SERVER, SHARED, TABLES } from "../../src/config/schema.js";
import { REFUSALS } from "../../src/role/reporter.js";

const read = (path) => readFileSync(path, "utf8");
const PAGES = [
  "README.md",
  ...readdirSync("docs", { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

function optionTable(title, table) {
  const rows = Object.entries(table).map(([name, option]) => {
    const flag = [flagOf(name), option.placeholder].join(" ").trim();
    const notes = [option.list && "repeats", option.restart && "needs a restart"].filter(Boolean).join(", ");
    return `| \`${flag}\` | ${option.default ?? ""} | ${option.help} | ${notes} |`;
  });
  const head = `## ${title}\n\n| Flag | Default | Meaning | Notes |\n| --- | --- | --- | --- |`;
  return `${[head, ...rows].join("\n")}\n`;
}

test("the option reference is the schema's", () => {
  const tables = [
    optionTable("Server", SERVER),
    optionTable("Client", CLIENT),
    optionTable("Both roles", SHARED),
  ];
  expect(read("docs/options.md").match(/^## .*/ms)[0]).toBe(tables.join("\n"));
});

test("the library's types name every option of the schema", () => {
  const types = read("src/api/types.ts");
  const names = [...Object.keys(TABLES.server), ...Object.keys(TABLES.client)];
  expect(names.filter((name) => !new RegExp(`[ {] ${name}:|{ ${name}:`).test(types))).toEqual(["stdio"]);
});

test("the metrics in the manual are those that are served", () => {
  const names = (text) => [...new Set(text.match(/tunnel_[a-z_]+/g))];
  const served = formatMetrics({
    role: "server",
    backend: "wasm",
    version: "1",
    peers: [],
    ports: [],
    refusals: {},
  });
  expect(names(read("docs/monitoring.md"))).toEqual(names(served));
});

test("the security page names every dependency", () => {
  const { dependencies, optionalDependencies } = JSON.parse(read("package.json"));
  const listed = [...read("docs/security.md").matchAll(/^\| `([\w.-]+)` \|/gm)].map(([, name]) => name);
  expect(listed.sort()).toEqual(Object.keys({ ...dependencies, ...optionalDependencies }).sort());
});

test("the refusals in the manual are those that are counted", () => {
  const text = read("docs/monitoring.md") + read("docs/protocol.md");
  expect(REFUSALS.filter((reason) => !text.includes(`\`${reason}\``))).toEqual([]);
});

test("each file and class that the architecture page names is there", () => {
  const files = ["src", "test", "scripts", "bin", "dist"].flatMap((top) =>
    ["", ...readdirSync(top, { recursive: true })].map((name) => join("/", top, name)),
  );
  const source = files
    .filter((file) => /^\/src\/.*\.ts$/.test(file))
    .map((file) => read(`.${file}`))
    .join("");
  const named = (pattern) => [...read("docs/architecture.md").matchAll(pattern)].map(([, name]) => name);
  const paths = named(/`([\w./-]+\.(?:ts|js|sh)|[\w/-]+(?=\/`))\/?`/g);
  const classes = named(/`((?:[A-Z][a-z]+)+)[`.]/g);
  expect([paths.length, classes.length]).not.toContain(0);
  expect(paths.filter((path) => !files.some((file) => file.endsWith(`/${path}`)))).toEqual([]);
  expect(classes.filter((name) => !new RegExp(`(class|interface) ${name}\\b`).test(source))).toEqual([]);
});

test("the README links to every page", () => {
  expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`](${page})`))).toEqual([]);
});

test.each(PAGES)("each link in %s leads to a file and a heading", (page) => {
  const anchors = (path) =>
    read(path)
      .match(/^#+ .*/gm)
      .map((line) =>
        line
          .replace(/^#+ |[^\w -]/g, "")
          .replaceAll(" ", "-")
          .toLowerCase(),
      );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(path) || (anchor && !anchors(path).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
