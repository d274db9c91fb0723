import { invalid } from '../../protocol/invalid.js';
import { MAX_CALL_BYTES } from '../../protocol/limits.js';
import type { LogOptions } from '../../protocol/link/logs.js';
import { MAX_FILE_PADDING, MAX_FILE_PREFIX_BYTES, MAX_LOG_NUMBER } from '../../protocol/logs/operations.js';
import { checkEach, MAX_TIMER_MS, oneOf, wholeNumber, type Check } from '../options.js';

// eslint-disable-next-line no-control-regex
const NOT_IN_FILE_NAMES = /[\x00-\x1f/\\:*?"<>|]/;

function checkPrefix(name: string, prefix: unknown): unknown {
  const isText = typeof prefix === 'string' && prefix.isWellFormed();
  if (isText && Buffer.byteLength(prefix) <= MAX_FILE_PREFIX_BYTES && !NOT_IN_FILE_NAMES.test(prefix))
    return prefix;
  throw invalid(name, `up to ${MAX_FILE_PREFIX_BYTES} bytes that any system allows in a file name`, prefix);
}

const CHECKS: Record<keyof LogOptions, Check> = {
  maxFileSize: wholeNumber(1, MAX_LOG_NUMBER),
  filePrefix: checkPrefix,
  filePadding: wholeNumber(0, MAX_FILE_PADDING),
  durability: oneOf('sync', 'buffered'),
  maxBufferBytes: wholeNumber(1, MAX_CALL_BYTES),
  maxBufferItems: wholeNumber(1),
  flushIntervalMs: wholeNumber(0, MAX_TIMER_MS),
  timeoutMs: wholeNumber(0, MAX_TIMER_MS),
};

export function checkLogOptions(options: LogOptions): LogOptions {
  return checkEach(options, CHECKS);
}
