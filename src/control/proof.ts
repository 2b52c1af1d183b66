import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import type { Socket } from "node:net";
import { type Messages, send } from "./messages.js";

type Side = "command" | "process";

/**
 * Node cannot say who may open a named pipe, nor who is behind one. So on Windows each side first proves that it
 * has read the secret in the user's profile. Rejects unless the other side does.
 */
export async function proveSecret(
  socket: Socket,
  messages: Messages,
  secret: string,
  side: Side,
): Promise<void> {
  const ours = randomBytes(16).toString("hex");
  send(socket, { nonce: ours });
  const theirs = (await messages.next()).value?.nonce;
  const nonces = side === "command" ? [ours, theirs] : [theirs, ours];
  // The prover's side is part of a proof, so that ours cannot be sent back to us.
  const proofBy = (prover: Side): Buffer =>
    createHmac("sha256", secret)
      .update(JSON.stringify([prover, ...nonces]))
      .digest();

  if (typeof theirs === "string") {
    send(socket, { proof: proofBy(side).toString("hex") });
    const proof = Buffer.from(String((await messages.next()).value?.proof), "hex");
    const expected = proofBy(side === "command" ? "process" : "command");
    if (proof.length === expected.length && timingSafeEqual(proof, expected)) return;
  }
  throw new Error("the other side does not know this user's secret");
}
