import { ShardkeepError, type ErrorCode } from '../index.js';
import { withFlags } from './dump-flags.js';
import { escapeLine } from './escapes.js';
import { formatJson } from './typed-json.js';

/** Scripts rely on these numbers. */
export const Exit = {
  Failed: 1,
  Usage: 2,
  NotFound: 3,
  Locked: 4,
  Damaged: 5,
  Lost: 6,
  Refused: 7,
  NoSpace: 8,
  OutcomeUnknown: 9,
} as const;

export const EXIT_HELP = `
Exit codes:
  0  done                          5  the store is damaged
  1  another failure               6  recover finished, and gave data up
  2  wrong arguments               7  the input or the target is refused
  3  no such store, name or key    8  no space left
  4  the store is open elsewhere   9  the write may or may not have happened`;

const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: Exit.Usage,
  NOT_FOUND: Exit.NotFound,
  LOCKED: Exit.Locked,
  CORRUPTED: Exit.Damaged,
  ALREADY_EXISTS: Exit.Refused,
  BAD_FORMAT: Exit.Refused,
  DUPLICATE: Exit.Refused,
  INCOMPATIBLE: Exit.Refused,
  INVALID_RECORD: Exit.Refused,
  NOT_A_DIRECTORY: Exit.Refused,
  NOT_A_FILE: Exit.Refused,
  NOT_EMPTY: Exit.Refused,
  TOO_LARGE: Exit.Refused,
  NO_SPACE: Exit.NoSpace,
  OUTCOME_UNKNOWN: Exit.OutcomeUnknown,
};

export function usage(message: string): ShardkeepError {
  return new ShardkeepError('INVALID_ARGUMENT', message);
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | undefined)?.code === code;
}

/** `doing` completes "Cannot …". */
export function systemFailure(doing: string, cause: unknown): ShardkeepError {
  const isFull = ['ENOSPC', 'EDQUOT', 'EFBIG'].some((code) => hasCode(cause, code));
  return new ShardkeepError(isFull ? 'NO_SPACE' : 'IO', `Cannot ${doing}: ${messageOf(cause)}.`, { cause });
}

export function exitCodeOf(error: unknown): number {
  return EXIT_CODES[describeFailure(error).code] ?? Exit.Failed;
}

export function describeFailure(error: unknown): { code: ErrorCode; message: string; file?: string } {
  if (!(error instanceof ShardkeepError)) return { code: 'IO', message: messageOf(error) };
  const { code, file } = error;
  const message =
    code === 'LOCKED' ? error.message.replace('lockTimeoutMs', '--lock-timeout') : withFlags(error.message);
  return file === undefined ? { code, message } : { code, message, file };
}

export function failureLine(error: unknown, json: boolean): string {
  const failure = describeFailure(error);
  return `${json ? formatJson({ error: failure }) : escapeLine(`shardkeep: ${failure.code}: ${failure.message}`)}\n`;
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
