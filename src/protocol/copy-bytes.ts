/** Below this, the call into Node costs more than it saves. */
const MIN_NATIVE_BYTES = 256;

/**
 * Copies all of `source`. To or from shared memory V8's `set` may go a byte at a time, while `fill`
 * with a pattern as long as its range is one `memcpy`.
 */
export function copyBytes(source: Uint8Array, target: Buffer, offset: number): void {
  if (source.length < MIN_NATIVE_BYTES) target.set(source, offset);
  else target.fill(source, offset, offset + source.length);
}
