/** An error with one of the codes that programs written for abstract-level look for. */
export function levelError(code: `LEVEL_${string}`, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, { cause }), { code });
}
