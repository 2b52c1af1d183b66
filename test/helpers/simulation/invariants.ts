import { BLOCK_BYTES } from "../../../src/protocol/memory/blocks.js";

// What must hold between any two events. These run millions of times, so they build no message until one fails.

function hold(condition, what) {
  if (!condition) throw new Error(`an invariant broke: ${what}`);
}

/** One side of a session, by itself. */
export function checkInvariants(mux) {
  const { session } = mux;
  const { limits } = session.context;
  let [own, peers] = [0, 0];
  for (const stream of mux.streams) {
    const { inbound, outbound } = stream;
    if ((stream.id % 2 === 1) === (session.terms.side === "client")) own++;
    else peers++;
    hold(outbound.credit >= 0 && inbound.credit.unspent >= 0, "credit is never overdrawn");
    if (stream.failure !== undefined || inbound.state !== "open") continue;
    const inOrder = stream.buffered - outbound.queued - inbound.pinned;
    const window = limits.initialCredit + inbound.credit.promised;
    const taken = inOrder + inbound.highest - inbound.offset;
    hold(taken + inbound.credit.unspent <= window, "what a stream holds and may yet be sent fits its credit");
  }
  hold(
    own <= session.terms.peerLimits.maxStreams && peers <= limits.maxStreams,
    "streams are within the limit",
  );
  hold(session.lanes <= Math.min(limits.lanes, session.terms.peerLimits.lanes), "lanes are within the limit");
  hold(session.lanes === 0 || session.state === "attached", "lanes need a main link");
  hold(
    session.state !== "ended" || mux.size + session.unacknowledged === 0,
    "an ended session holds nothing",
  );
}

/** The two sides of a session, against each other. */
export function checkPair(one, other) {
  for (const sender of one.streams) {
    for (const receiver of other.streams) {
      if (sender.id !== receiver.id || receiver.failure !== undefined) continue;
      const { highest, credit } = receiver.inbound;
      hold(highest <= sender.bytesSent, "nothing arrives before it is sent");
      hold(sender.bytesSent + sender.outbound.credit <= highest + credit.unspent, "all credit was granted");
    }
  }
}

/** A budget, against the sessions and the unclosed streams that draw on it. */
export function checkBudget(budget, sessions, streams) {
  let [bytes, promised] = [0, 0];
  for (const { session } of sessions) bytes += session.unacknowledged * session.terms.chunkSize;
  for (const stream of streams) {
    bytes += stream.buffered;
    promised += stream.inbound.credit.promised;
  }
  hold(budget.promised === promised, "the budget knows what was promised");
  hold(budget.held >= bytes, "the budget is charged for all that is held");
  hold(budget.held <= bytes + streams.length * 4 * BLOCK_BYTES, "the budget is charged for no more");
}
