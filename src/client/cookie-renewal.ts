import { LinkError } from "../protocol/errors.js";
import type { CookieJar } from "../web/cookies.js";
import type { Established } from "./dial-attempt.js";

/**
 * A balancer renews its sticky cookie at each request, and a link makes only one. So an upgrade is repeated from time
 * to time, for its cookies alone. Returns a function that stops it.
 */
export function renewCookies(
  jar: CookieJar,
  dial: (done: (result: Established | Error) => void) => () => void,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  let cancelDial: (() => void) | undefined;

  function schedule(): void {
    const interval = jar.renewalInterval;
    if (interval === undefined) return;
    timer = setTimeout(() => {
      cancelDial = dial(onResult);
    }, interval);
  }

  function onResult(result: Established | Error): void {
    if (!(result instanceof Error)) {
      jar.keep(result.cookies);
      result.link.close(new LinkError("closed", "the cookies are renewed"));
    }
    schedule();
  }

  schedule();
  return () => {
    clearTimeout(timer);
    cancelDial?.();
  };
}
