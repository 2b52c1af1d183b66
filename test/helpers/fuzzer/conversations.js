// What a sound stranger would say to each kind of listener, step by step. A step is `TLS`, or has the bytes to `send`,
// whether an `answer` comes to them, and the `units` that a flood at that stage repeats.

export const TLS = Symbol("a TLS handshake");

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const text = (string) => Buffer.from(string, "latin1");
const head = (line, ...headers) => text(`${[line, ...headers].join("\r\n")}\r\n\r\n`);
const vector = (size, ...parts) => {
  const body = Buffer.concat(parts);
  const length = Buffer.alloc(size);
  length.writeUIntBE(body.length, 0, size);
  return Buffer.concat([length, body]);
};

const BODIES = [
  [[], ""],
  [[], ""],
  [["Content-Length: 5"], "hello"],
  [["Content-Length: 99999999999"], ""],
  [["Transfer-Encoding: chunked"], "5\r\nhello\r\n0\r\n\r\n"],
  [["Transfer-Encoding: chunked", "Content-Length: 1"], "1\r\n"],
  [["Expect: 100-continue", "Content-Length: 5"], ""],
];
/** Empty messages, pings, pongs, empty fragments, messages of one byte, closes, and a frame that claims 2^63 bytes. */
const FRAMES = [
  "82 80 00000000",
  "89 80 00000000",
  "8a 80 00000000",
  `02 80 00000000 ${"00 80 00000000".repeat(500)} 80 80 00000000`,
  "82 81 00000000 41",
  "88 80 00000000",
  "82 ff 8000000000000000 00000000",
].map(hex);
/** Records that are empty, of one byte, warnings, changes of cipher, and data under no key. */
export const RECORDS = ["1603010000", "160301000101", "15030300020100", "140303000101", "170303000100"].map(
  hex,
);
const PROXY_HEADERS = [
  text("PROXY TCP4 127.0.0.2 127.0.0.1 1024 443\r\n"),
  text("PROXY UNKNOWN\r\n"),
  hex("0d0a0d0a000d0a515549540a 21 11 000c 7f000002 7f000001 0400 01bb"),
  hex("0d0a0d0a000d0a515549540a 20 00 0000"),
];

function request({ pick }, method, url, ...headers) {
  const [framing, body] = pick(BODIES);
  const line = `${method} ${url} HTTP/${pick(["1.1", "1.1", "1.0"])}`;
  const send = Buffer.concat([head(line, ...headers, ...framing), text(body)]);
  return { send, answer: true, units: [send, text("A: b\r\n"), text("\r\n"), text("a"), text("1\r\na\r\n")] };
}

function clientHello({ pick, bytes }, name) {
  const extensions = vector(2, hex("0000"), vector(2, vector(2, hex("00"), vector(2, text(name)))));
  const body = vector(3, hex("0303"), bytes(32), hex("00 0002 c02b 01 00"), extensions);
  const message = Buffer.concat([hex("01"), body]);
  const [size, records] = [pick([1, 7, 16_384]), []];
  for (let at = 0; at < message.length; at += size) {
    records.push(hex("160301"), vector(2, message.subarray(at, at + size)));
  }
  return { send: Buffer.concat(records), answer: true, units: RECORDS };
}

function webSocket(random, { path }) {
  const upgrade = request(
    random,
    "GET",
    random.pick([path, path, path, "/healthz"]),
    "Host: localhost",
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==",
    "X-Forwarded-For: 127.0.0.3, [::1]:80",
  );
  const hello = Buffer.concat([hex("82 fe 0578"), random.bytes(4 + 1400)]);
  return [upgrade, { send: hello, units: FRAMES }, { send: random.pick(FRAMES), units: FRAMES }];
}

function socks(random) {
  const command = random.pick(["01", "02", "03"]);
  const ask = hex(`05 ${command} 00 ${random.pick(["01 7f000001", "03 09 6c6f63616c686f7374"])} 0009`);
  const steps = random.pick([
    [hex("05 01 00"), ask],
    [hex("05 01 02"), hex("01 01 75 01 70"), ask],
    [hex(`04 ${command} 0009 7f000001 75 00`)],
    [hex(`04 ${command} 0009 00000001 00 6c6f63616c686f7374 00`)],
  ]);
  return steps.map((send) => ({ send, answer: true, units: [send, text("a")] }));
}

const CONVERSATIONS = {
  link: (random) => [{ send: random.bytes(1400) }],
  ws: webSocket,
  wss: (random, target) =>
    random.chance(0.2) ? [clientHello(random, "localhost")] : [TLS, ...webSocket(random, target)],
  admin(random) {
    const route = random.pick(["/healthz", "/readyz", "/status", "/metrics", "/streams", "/details", "/"]);
    const method = random.pick(["GET", "GET", "HEAD", "POST"]);
    return [request(random, method, route, "Host: localhost", "Connection: keep-alive")];
  },
  proxy(random) {
    if (random.chance(0.5)) return socks(random);
    const headers = ["Host: 127.0.0.1:9", "Proxy-Authorization: Basic dTpw"];
    const plain = () => request(random, random.pick(["GET", "POST"]), "http://127.0.0.1:9/", ...headers);
    return [random.chance(0.5) ? plain() : request(random, "CONNECT", "127.0.0.1:9", ...headers), plain()];
  },
  site(random, { names }) {
    const name = random.pick(names);
    return [random.chance(0.5) ? clientHello(random, name) : request(random, "GET", "/", `Host: ${name}`)];
  },
};

export function conversationWith(target, random) {
  const steps = CONVERSATIONS[target.kind](random, target);
  return target.proxyHeader ? [{ send: random.pick(PROXY_HEADERS) }, ...steps] : steps;
}
