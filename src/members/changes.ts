import { TunnelError } from "../errors.js";
import {
  type Entry,
  endOf,
  isGranted,
  type Member,
  type OpenInvitation,
  type SpentInvitation,
} from "./list.js";
import type { Roster } from "./roster.js";

// What an invitation, an enrolment and a revocation each make of the list. Nothing here touches the disk.

export type Outcome = "enrolled" | "spent" | "refused";

/** An entry that has ended gives up its name. */
export function withInvitation(roster: Roster, invitation: OpenInvitation, remotes: string[]): Entry[] {
  const { name, rules } = invitation;
  const holder = findByName(roster, name);
  // The single shared key is named "default", and may come back with a reload.
  if (name === "default" || roster.config.settings.keys.some((key) => key.name === name))
    throw rejected(`"${name}" is the name of a key in the server's config (choose another)`);
  if (holder !== undefined && Date.now() < endOf(holder)) {
    const what = holder.kind === "member" ? "is already a member" : "already has an open invitation";
    throw rejected(`"${name}" ${what} (choose another name, or revoke that one first)`);
  }
  const others = roster.entries.filter((entry) => entry !== holder && entry.kind !== "remotes");
  const entries: Entry[] = [{ kind: "remotes", remotes }, ...others, invitation];
  roster.with(entries).checkNames(rules);
  return entries;
}

/** The outcome of an enrolment that would change nothing, or else the invitation for it to spend. */
export function judgeEnrolment(
  roster: Roster,
  invitationKey: Buffer,
  memberKey: Buffer,
): Outcome | OpenInvitation {
  const invitation = roster.find(invitationKey);
  if (invitation?.kind === "spent")
    return invitation.by.equals(memberKey) && roster.find(memberKey)?.kind === "member"
      ? "enrolled"
      : "spent";
  return invitation?.kind === "invitation" && !roster.knows(memberKey) ? invitation : "refused";
}

/** A member that has expired gives up its key. */
export function withEnrolment({ entries }: Roster, invitation: OpenInvitation, memberKey: Buffer): Entry[] {
  const { name, key, rules, expires, validUntil } = invitation;
  const member: Member = { kind: "member", name, key: memberKey, rules, expires };
  const spent: SpentInvitation = { kind: "spent", key, by: memberKey, validUntil };
  const others = entries.filter(
    (entry) => entry !== invitation && !("key" in entry && entry.key.equals(memberKey)),
  );
  return [...others, member, spent];
}

export function findRevocable(roster: Roster, name: string): Member | OpenInvitation {
  if (roster.config.settings.keys.some((key) => key.name === name)) {
    const remedy = roster.config.values.clients
      ? 'remove it from "clients", and run tunnel reload'
      : "replace the key and run tunnel reload, or run the server with --members-only";
    throw rejected(`"${name}" is in the server's config, not in its list of members (${remedy})`);
  }
  const entry = findByName(roster, name);
  if (entry !== undefined) return entry;
  throw rejected(`no member or invitation is named ${JSON.stringify(name)} (tunnel members lists them)`);
}

export function lastRemotes({ entries }: Roster): string[] {
  return entries.find((entry) => entry.kind === "remotes")?.remotes ?? [];
}

function findByName({ entries }: Roster, name: string): Member | OpenInvitation | undefined {
  return entries.filter(isGranted).find((entry) => entry.name === name);
}

function rejected(message: string): TunnelError {
  return new TunnelError("REJECTED", message);
}
