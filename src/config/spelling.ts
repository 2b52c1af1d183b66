const QUOTED = /^(?:"([^"]*)"|'([^']*)'|\u201c([^\u201d]*)\u201d|\u2018([^\u2019]*)\u2019)$/;

/** Without the pair of quotes that no shell was there to take off, as with `docker run --env-file`. */
export function unquote(text: string): string {
  return QUOTED.exec(text)?.slice(1).join("").trim() ?? text;
}

/** The known name that `given` is most likely a slip for, if any is close. */
export function likelySpelling(given: string, known: string[]): string | undefined {
  const plain = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");
  const wanted = plain(given).slice(0, 64);
  let best: string | undefined;
  let bestDistance = wanted.length <= 4 ? 2 : 3;
  for (const name of known) {
    const distance = editDistance(wanted, plain(name));
    if (distance < bestDistance) [best, bestDistance] = [name, distance];
  }
  return best;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] as number) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[b.length] as number;
}
