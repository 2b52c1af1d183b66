import assert from "node:assert";
import { checkBudget, checkInvariants } from "../invariants.js";

/** Follows one role through its events and its log. `check` throws if it is in a state that it must never be in. */
export function watch(makeRole, counts) {
  const faults = [];
  const logger = {
    debug: () => {},
    warn: () => {},
    info: (_, message) => (counts.portsMoved += Number(/^(reverse port|site|service) moved$/.test(message))),
    error: (_, message) => faults.push(message),
  };
  const role = makeRole(logger);
  const sessions = new Set();
  const linksByName = new Map();
  let links = 0;
  function count(peer, change) {
    links += change;
    linksByName.set(peer, (linksByName.get(peer) ?? 0) + change);
    if (linksByName.get(peer) < 0) faults.push(`a linkDown for ${peer} had no linkUp`);
  }
  role.events.on("linkUp", ({ peer, resumed }) => {
    counts.resumes += Number(resumed);
    count(peer, 1);
  });
  role.events.on("linkDown", ({ peer }) => count(peer, -1));

  function check() {
    const { accounts, budget, settings } = role;
    assert(faults.length === 0, faults[0]);
    let attached = 0;
    for (const account of accounts) {
      assert(account.streams.size <= settings.maxStreams, "a peer has too many streams");
      assert(account.sessions.size <= (settings.maxSessions ?? 64), "a peer has too many sessions");
      for (const mux of account.sessions) {
        sessions.add(mux);
        assert(mux.session.state !== "ended", "a session that has ended is counted");
        attached += Number(mux.session.state === "attached");
        checkInvariants(mux);
        checkShare(mux.context.budget, account);
      }
    }
    assert.equal(links, attached, "linkUp and linkDown do not add up to the links");
    for (const mux of sessions) {
      if (mux.session.state === "ended") sessions.delete(mux);
      else
        assert(
          accounts.some((account) => account.sessions.has(mux)),
          "a session has outlived its peer",
        );
    }
    checkBudget(
      budget,
      sessions,
      accounts.flatMap((account) => [...account.streams.keys()]),
    );
  }

  /** Above the ceiling, nothing is left that shedding could free. */
  function checkShare(budget, account) {
    const { maxBuffer, perClient } = role.settings;
    if (budget.held <= (perClient ? maxBuffer / 2 : maxBuffer) * 1.5) return;
    for (const stream of account.streams.keys()) {
      assert(stream.buffered === 0 || stream.failure, "a peer holds more than its share of the buffer");
    }
  }

  return { role, check };
}
