export const DEFAULT_MAX_BYTES = 1024 * 1024;

/** Refuses NaN and its like, which would make every comparison false and so switch a limit off. */
export function checkCount(name: string, value: number, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new RangeError(`${name} must be an integer ${range}`);
}
