import { constants, lstatSync, readdirSync, readlinkSync } from "node:fs";

const FOLDER = "/proc/self/fd";

interface Descriptor {
  fd: number;
  /** A path, or a kind and a number such as `pipe:[12]`. */
  file: string;
  writable: boolean;
}

let inherited: number[] | undefined;

/**
 * The descriptors from 3 up that the caller left open, on Linux. Node keeps the low ones from a child and leaks the
 * high ones. The first call decides, so it must come before this process opens a file or a socket.
 */
export function inheritedDescriptors(): number[] {
  if (inherited !== undefined) return inherited;
  const all = openDescriptors();
  // Node's first is its event loop's. Above that it has both ends of a few pipes, and spares on /dev/null.
  const first = all.find(({ file }) => file.startsWith("anon_inode:"))?.fd ?? 0;
  const above = all.filter(({ fd }) => fd >= first);
  const isNodes = ({ file, writable }: Descriptor): boolean =>
    file.startsWith("pipe:")
      ? above.some((other) => other.file === file && other.writable !== writable)
      : file.startsWith("anon_inode:") || (file === "/dev/null" && !writable);
  inherited = all.filter((each) => each.fd < first || !isNodes(each)).map(({ fd }) => fd);
  return inherited;
}

/** A child's `stdio` that starts with `standard`, and has each of `others` under its own number. */
export function stdioWith<Entry>(
  standard: readonly Entry[],
  others: number[],
): (Entry | number | "ignore")[] {
  const length = Math.max(2, ...others) + 1;
  return Array.from({ length }, (_, fd) => standard[fd] ?? (others.includes(fd) ? fd : "ignore"));
}

/** From 3 up, in order. */
function openDescriptors(): Descriptor[] {
  const describe = (fd: number): Descriptor[] => {
    try {
      const path = `${FOLDER}/${fd}`;
      return [{ fd, file: readlinkSync(path), writable: (lstatSync(path).mode & constants.S_IWUSR) !== 0 }];
    } catch {
      return []; // The listing's own.
    }
  };
  try {
    const numbers = readdirSync(FOLDER).map(Number);
    return numbers
      .filter((fd) => fd > 2)
      .sort((a, b) => a - b)
      .flatMap(describe);
  } catch {
    return [];
  }
}
