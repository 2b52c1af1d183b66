import { hash } from "../crypto/sodium.js";
import type { Authorize, Credentials } from "../proxy/request.js";

/** Compares hashes, so that the time taken says nothing of how much of a password was right. */
export function authorizer(passwords: Credentials[]): Authorize {
  const digest = ({ user, password }: Credentials): string => hash(hash(user), password).toString("hex");
  const known = new Set(passwords.flatMap(inBothEncodings).map(digest));
  return (credentials) => known.has(digest(credentials));
}

/** Remembers what a connection logged in with, so that it can be judged again after a reload. */
export class Login {
  readonly #inForce: () => Authorize | undefined;
  #credentials: Credentials | undefined;

  /** `inForce` gives nothing while no password is needed. */
  constructor(inForce: () => Authorize | undefined) {
    this.#inForce = inForce;
  }

  /** Whether the passwords now in force would admit the connection's latest request. */
  get valid(): boolean {
    const check = this.#inForce();
    return check === undefined || (this.#credentials !== undefined && check(this.#credentials));
  }

  authorize(): Authorize | undefined {
    if (this.#inForce() === undefined) return undefined;
    return ({ user, password }) => {
      // Copies, since a view would pin a whole read for as long as the connection lasts.
      this.#credentials = { user: Buffer.from(user), password: Buffer.from(password) };
      return this.valid;
    };
  }
}

/** The file is UTF-8, but Basic authentication began as Latin-1, and many clients still send that. */
function inBothEncodings(credentials: Credentials): Credentials[] {
  const [user, password] = [credentials.user.toString(), credentials.password.toString()];
  if (/[\u0100-\uffff]/.test(user + password)) return [credentials];
  return [credentials, { user: Buffer.from(user, "latin1"), password: Buffer.from(password, "latin1") }];
}
