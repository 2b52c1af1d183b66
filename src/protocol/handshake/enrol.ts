import type { KeyPair } from "../../crypto/identity.js";
import { LinkError } from "../errors.js";
import type { Link } from "../link/link.js";
import { ClientHandshake, type ClientHandshakeOptions, Refusal } from "./client-handshake.js";
import { NO_LIMITS, Verdict } from "./greeting.js";

/**
 * Asks the server to list `member`, under the invitation that is the options' credential, and closes the link. It can
 * be repeated with the same member after any failure. "spent" means that the invitation has listed another key.
 */
export function enrol(
  link: Link,
  options: ClientHandshakeOptions,
  member: KeyPair,
): Promise<"enrolled" | "spent"> {
  return new Promise((resolve, reject) => {
    new ClientHandshake(link, options, {
      intent: "enrol",
      member,
      attempt: 1,
      limits: NO_LIMITS,
      onAccepted(): void {
        resolve("enrolled");
        link.close(new LinkError("closed", "the enrolment is done"));
      },
      onFailure(cause): void {
        if (cause instanceof Refusal && cause.verdict === Verdict.invitationSpent) resolve("spent");
        else reject(cause);
      },
    });
  });
}
