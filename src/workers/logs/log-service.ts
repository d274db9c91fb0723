import { ShardkeepError } from '../../protocol/errors.js';
import type { LogApi, LogIndex, LogRetention, RetentionPlan } from '../../protocol/logs/log-api.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import { copyEnd } from './cuts.js';
import type { LogSet } from './log-set.js';
import { planRetention } from './retention.js';

/** Answers the facade's calls about logs. */
export class LogService implements LogApi {
  readonly #logs: LogSet;

  constructor(logs: LogSet) {
    this.#logs = logs;
  }

  logFiles(id: number, only?: number): LogIndex[] {
    const log = this.#logs.get(id);
    const files = only === undefined ? log.visibleFiles : [log.files.get(only) ?? []].flat();
    return files.map(({ index, start, end }) => ({ index, start, end }));
  }

  async copyLogEnd(id: number, { index, position }: LogPlace): Promise<void> {
    const log = this.#logs.get(id);
    const file = log.files.get(index);
    if (file === undefined) throw new ShardkeepError('NOT_FOUND', `The log has no index ${index}.`);
    // After a commit with an unknown outcome, the last copy may be all that holds the file.
    log.directory.health.check();
    if (log.copy !== undefined) log.tidy(log.copy);
    log.copy = undefined;
    log.copy = await copyEnd(log, file, position);
  }

  planRetention(id: number, retention: LogRetention): RetentionPlan {
    const { visibleFiles, current } = this.#logs.get(id);
    return planRetention(visibleFiles, current, retention, Date.now());
  }

  logBytes(): number {
    return this.#logs.visibleFiles.reduce((total, { start, end }) => total + end - start, 0);
  }
}
