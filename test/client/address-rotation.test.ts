import { expect, test } from "vitest";
import { AddressRotation } from "../../src/client/address-rotation.js";
import { Resolver } from "../../src/net/resolver.js";
import { freePort, serve } from "../helpers/sockets.js";
import { sleep } from "../helpers/wait.js";

/** Each look-up gets the next of `answers`. `connect` gives the address that was reached, or why none was. */
function rotationWith(port, ...answers) {
  const rotation = new AddressRotation("endless", new Resolver(async () => answers.shift()));
  return async (host = "a.test") => {
    const result = await new Promise((done) => rotation.connect({ host, port }, 1000, done));
    if (typeof result === "string") return result;
    result.socket.destroy();
    rotation.prefer(result.address);
    return result.address;
  };
}

test("the address that last worked is dialled once the name is gone, but never for another name", async () => {
  const connect = rotationWith((await serve()).port, ["127.0.0.1"], [], [], []);
  const results = [await connect(), await connect(), await connect(), await connect("b.test")];
  expect(results).toEqual(["127.0.0.1", "127.0.0.1", "127.0.0.1", "name_not_found"]);
});

test("if that address fails too, the name is blamed", async () => {
  const connect = rotationWith(await freePort(), ["127.0.0.1"], []);
  expect([await connect(), await connect()]).toEqual(["connection_refused", "name_not_found"]);
});

test("a slow look-up is not waited for, and its answer serves the next dial", async () => {
  const port = await freePort();
  await Promise.all(["127.0.0.1", "127.0.0.2"].map((host) => serve(undefined, { host, port })));
  let answer;
  const late = new Promise((found) => {
    answer = found;
  });
  const connect = rotationWith(port, ["127.0.0.1"], late, new Promise(() => {}));
  expect([await connect(), await connect()]).toEqual(["127.0.0.1", "127.0.0.1"]);
  answer(["127.0.0.2"]);
  await sleep(0);
  expect(await connect()).toBe("127.0.0.2");
});
