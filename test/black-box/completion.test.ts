import { expect, test } from "vitest";
import { candidates } from "../../src/cli/completion.js";
import { account, BIN, program, serverDaemon } from "../helpers/command.js";
import { until } from "../helpers/wait.js";

async function offered(line) {
  const words = line.split(" ");
  const answer = await candidates(words.slice(0, -1), words.at(-1));
  return typeof answer === "string" ? answer : answer.map(([word]) => word).join(" ");
}

test.each([
  ["s", "server status stop service"],
  ["help st", "status stop"],
  ["service ", "install"],
  ["service install ", "server client"],
  ["service install client --sy", "--system"],
  ["service install client --rem", "--remote"],
  ["--v", "--version"],
  ["server --allow-b", "--allow-bind"],
  ["client --allow-b", ""],
  ["client --stdio --ver", "--verbose"],
  ["client --backend ", "auto native wasm"],
  ["client --log-format=p", "pretty"],
  ["client --remote ", ""],
  ["client --no-such=", ""],
  ["client -i ", ":files"],
  ["server --state=", ":files"],
  ["check ", ":files"],
  ["stop one ", "--now --name --control --help"],
  ["completion ", "bash zsh fish"],
  ["client --listen 0 -- ", ":command"],
  ["client --listen 0 -- cat --", ":files"],
  ["constructor ", ""],
])("after `tunnel %s`, Tab offers `%s`", async (line, expected) => {
  expect(await offered(line)).toBe(expected);
});

test("bash completes commands, flags, choices and files, and the names of tunnels, profiles and members", async () => {
  const { home, options, run } = account();
  home.write("bin/tunnel", `#!/bin/sh\nexec "${process.execPath}" "${BIN}" "$@"\n`, 0o700);
  home.write(".config/tunnel/profiles/work.json", {});
  home.write("my file.json", {});
  // Ctrl-T shows the line as it stands, and clears it.
  const keys = `bind -x '"\\C-t": echo "<$READLINE_LINE>"; READLINE_LINE='`;
  home.write("rc", `source <(tunnel completion bash)\n${keys}\nPS1=ready:`);
  const server = await serverDaemon(["--forward", 1, "--name", "office"], options);
  await run("invite", "laptop", "--remote", server.address);

  const env = {
    ...options.env,
    PATH: `${home.path("bin")}:${process.env.PATH}`,
    TERM: "dumb",
    SHELL: "/bin/sh",
  };
  const shell = program(["script", "-qfc", "bash --rcfile rc", "/dev/null"], { cwd: home.root, env });
  let screen = "";
  shell.stdout.on("data", (piece) => (screen += piece));
  await until(() => screen.includes("ready:"), "the prompt");
  const lines = {
    rel: "reload ",
    "client --remote h:1 --socks-a": "client --remote h:1 --socks-auth-file ",
    "client --log-level=de": "client --log-level=debug ",
    "client --config my": "client --config my\\ file.json ",
    "client --profile ": "client --profile work ",
    "status --admin h:1 o": "status --admin h:1 office ",
    "revoke l": "revoke laptop ",
  };
  for (const [typed, completed] of Object.entries(lines)) {
    screen = "";
    shell.stdin.write(`tunnel ${typed}\t\x14`);
    const [, line] = await until(
      () => /<tunnel (.*)>/.exec(screen),
      () => screen,
    );
    expect(line).toBe(completed);
  }
});

test("a shell that has no script is refused", async () => {
  expect(await account().run("completion", "tcsh")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("bash, zsh, fish"),
  });
});
