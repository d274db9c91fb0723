import { invalid } from '../../protocol/invalid.js';
import { MAX_CALL_BYTES } from '../../protocol/limits.js';
import type { LogOptions } from '../../protocol/link/logs.js';
import type { LogRetention } from '../../protocol/logs/log-api.js';
import { MAX_FILE_PADDING, MAX_FILE_PREFIX_BYTES, MAX_LOG_NUMBER } from '../../protocol/logs/operations.js';
import { kindOf } from '../../protocol/records/kinds.js';
import { checkFields } from '../input.js';
import { checkEach, MAX_TIMER_MS, oneOf, wholeNumber, type Check } from '../options.js';

// eslint-disable-next-line no-control-regex
const NOT_IN_FILE_NAMES = /[\x00-\x1f/\\:*?"<>|]/;

function checkPrefix(name: string, prefix: unknown): unknown {
  const isText = typeof prefix === 'string' && prefix.isWellFormed();
  if (isText && Buffer.byteLength(prefix) <= MAX_FILE_PREFIX_BYTES && !NOT_IN_FILE_NAMES.test(prefix))
    return prefix;
  throw invalid(name, `up to ${MAX_FILE_PREFIX_BYTES} bytes that any system allows in a file name`, prefix);
}

function checkRetention(name: string, retention: unknown): LogRetention {
  const checks = { maxBytes: wholeNumber(0), maxAgeMs: wholeNumber(0) };
  // A Date or a Map has no fields, and would pass for no limit.
  if (kindOf(retention) !== 'object')
    throw invalid(name, 'an object with maxBytes, maxAgeMs or both', retention);
  return checkEach(checkFields(name, retention as LogRetention, ['maxBytes', 'maxAgeMs']), checks);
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
  retention: checkRetention,
};

export function checkLogOptions(options: LogOptions): LogOptions {
  return checkEach(options, CHECKS);
}
