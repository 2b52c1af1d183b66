import { hash } from "../crypto/sodium.js";
import type { Authorize, Credentials } from "../proxy/request.js";

/** Compares hashes, so that the time taken says nothing of how much of a password was right. */
export function authorizer(passwords: Credentials[]): Authorize {
  const digest = ({ user, password }: Credentials): string => hash(hash(user), password).toString("hex");
  const known = new Set(passwords.map(digest));
  return (credentials) => known.has(digest(credentials));
}
