import { expect, test } from "vitest";
import { generateKeyPair } from "../../src/crypto/identity.js";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { withoutKeys } from "../../src/errors.js";
import { formatToken, parseToken } from "../../src/members/token.js";

await sodiumReady();
const token = {
  serverKey: generateKeyPair().publicKey,
  invitation: generateKeyPair(),
  validUntil: Date.UTC(2030, 0, 2),
  remotes: ["host:9000", "wss://ann:secret@example.com/door?a=b"],
};
const text = formatToken(token);
const broken = (between) => text.match(/.{1,37}/g).join(between);

test.each([
  ["as it is", text],
  ["in quotes", ` "${text}"\n`],
  ["in typographic quotes and a sentence", `Here it is: \u201c${text}\u201d. See you!`],
  ["in a code block", `\`\`\`\ntunnel join ${text}\n\`\`\``],
  ["wrapped", broken("\r\n")],
  ["quoted in a reply", `> ${broken("\n> ")}\n> Ann`],
  ["with a mail's soft line breaks", broken("=\r\n")],
  ["with invisible characters", `\ufeff${broken("\u200b\u00ad\u00a0")}`],
  ["with Markdown's escapes", text.replace(/[_-]/g, "\\$&")],
  ["broken inside its prefix", `tun\nnel1 _${text.slice(8)}`],
])("a token is read %s", (_how, given) => {
  expect(parseToken(given)).toEqual(token);
});

test("a token with any one character changed, lost or doubled is damaged", () => {
  for (let at = "tunnel1_".length; at < text.length; at++) {
    for (const stead of [text[at] === "A" ? "B" : "A", "", text[at].repeat(2)]) {
      expect(() => parseToken(text.slice(0, at) + stead + text.slice(at + 1))).toThrow(
        "the token is damaged",
      );
    }
  }
});

test.each([
  ["", "this is not a token"],
  ["a".repeat(64), "holds a shared key, not an invitation's token"],
  [text.replace("tunnel1_", "tunnel2_"), "a later release's"],
  [`tunnel1_${"A ".repeat(30_000)}`, "the token is damaged"],
])("what is no token is told apart (%#)", (given, message) => {
  expect(() => parseToken(given)).toThrow(message);
});

test("an error never shows a token", () => {
  expect(withoutKeys(`unknown command '${text}'`)).toBe("unknown command '[hidden: it looks like a key]'");
});
