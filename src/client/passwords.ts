import { hash } from "../crypto/sodium.js";
import type { Authorize, Credentials } from "../proxy/request.js";

/** Compares hashes, so that the time taken says nothing of how much of a password was right. */
export function authorizer(passwords: Credentials[]): Authorize {
  const digest = ({ user, password }: Credentials): string => hash(hash(user), password).toString("hex");
  const known = new Set(passwords.flatMap(inBothEncodings).map(digest));
  return (credentials) => known.has(digest(credentials));
}

/** The file is UTF-8, but Basic authentication began as Latin-1, and many clients still send that. */
function inBothEncodings(credentials: Credentials): Credentials[] {
  const [user, password] = [credentials.user.toString(), credentials.password.toString()];
  if (/[\u0100-\uffff]/.test(user + password)) return [credentials];
  return [credentials, { user: Buffer.from(user, "latin1"), password: Buffer.from(password, "latin1") }];
}
