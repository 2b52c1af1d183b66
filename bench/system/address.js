import { randomInt } from "node:crypto";
import { createServer } from "node:net";

// Below the ephemeral range, so that no outgoing connection takes a port before its listener does.
const FIRST_PORT = 15_000;
const PORTS = 15_000;
const TRIES = 200;

let turn = randomInt(PORTS);

function isFree(port) {
  return new Promise((resolve) => {
    const server = createServer().once("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

/** Ports go round, so a trial never meets the TIME_WAIT sockets of the one before. */
export async function freeAddress(host) {
  for (let tries = 0; tries < TRIES; tries++) {
    const port = FIRST_PORT + (turn++ % PORTS);
    if (await isFree(port)) return { host, port };
  }
  throw new Error(`cannot find a free port in ${TRIES} tries`);
}

export const hostPort = ({ host, port }) => `${host}:${port}`;
