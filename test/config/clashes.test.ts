import { expect, test } from "vitest";
import { clientClaims, findClash, reverseClaims, serverClaims } from "../../src/config/clashes.js";
import { clientValues, serverValues } from "../../src/config/settings.js";

function clash(given) {
  const values = clientValues(given);
  return findClash(clientClaims(values)) ?? findClash(reverseClaims(values));
}

test.each([
  [{ listen: [80, "80=db"] }, "port 80"],
  [{ listen: "70-90", socks: "127.0.0.1:80" }, "port 80"],
  [{ listen: "0.0.0.0:80", admin: "127.0.0.2:80" }, "port 80"],
  [{ listen: ["[0::1]:80", "*:80"] }, "port 80"],
  [{ listen: ["53/udp", "53=a:1/udp"] }, "port 53/udp"],
  [{ socks: ["unix:/run/a", "unix:/run//a"] }, "/run/a"],
  [{ reverse: ["80=1", "localhost:80=2"] }, "port 80"],
])("%j clashes", (given, place) => {
  expect(clash(given)).toContain(`both listen on ${place}`);
});

test.each([
  { listen: [0, 0] },
  { listen: [53, "53/udp"], reverse: ["53=1", "53/udp=1"] },
  { listen: ["127.0.0.1:80", "127.0.0.2:80", "[::1]:80"] },
  { listen: ["0.0.0.0:80", "[::1]:80"] },
])("%j does not", (given) => {
  expect(clash(given)).toBeUndefined();
});

test("a server's WebSocket listener is a listener like any other", () => {
  const claims = serverClaims(serverValues({ listen: [9000, "ws://127.0.0.1:9000/door"] }));
  expect(findClash(claims)).toBe(
    "server.listen *:9000 and server.listen ws://127.0.0.1:9000/door both listen on port 9000",
  );
});
