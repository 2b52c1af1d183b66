import { expect, test } from "vitest";
import { program, run } from "../helpers/command.js";
import { KEY } from "../helpers/library.js";

/** Node itself runs in 4 GiB. Whether WebAssembly does depends on the version of Node. */
const LIMITED = ["sh", "-c", `ulimit -v ${4 << 20}; exec "$@"`, "sh"];

test("under a limit on the address space, the command and the library each work or name the limit", async () => {
  const script = `const { createServer } = await import("${new URL("../../dist/index.js", import.meta.url)}");
    await createServer({ listen: "127.0.0.1:0", forward: 1, key: "${KEY}" }).then(
      (server) => server.close().then(() => console.log("works")),
      (error) => console.log(error.message),
    );`;
  const [command, library] = await Promise.all([
    run(["keygen"], { wrap: LIMITED }),
    program([...LIMITED, process.execPath, "--input-type=module", "--eval", script]).exited,
  ]);
  expect(command.stdout || command.stderr).toMatch(/^[0-9a-f]{64}\n$|^tunnel: .*ulimit -v.*\n$/m);
  expect(library.stdout).toMatch(/^works\n$|ulimit -v/);
});
