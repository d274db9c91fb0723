import type { ByteReader } from '../../protocol/byte-reader.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { LogOp, LogQuery, type LogOperation } from '../../protocol/logs/operations.js';
import { writeNumberResult } from '../../protocol/operations.js';
import type { Tuning } from '../host.js';
import type { ClaimKey } from '../shard/claims.js';
import {
  EXCLUSIVE,
  type Answer,
  type Capture,
  type Inspection,
  type Mend,
  type Model,
  type Staging,
  type Task,
} from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { Appender, type Append } from './appender.js';
import { checkLogBounds } from './bounds.js';
import { cutEnd } from './cuts.js';
import { LogEffect, readChange, writeChange, type LogChange } from './effects.js';
import { inspectLog } from './inspect.js';
import { LogSet } from './log-set.js';
import { readPageBefore } from './reads-backwards.js';
import { answerWith, readPage, readRange } from './reads.js';

type Step = LogOperation<Buffer>;

/** Logs, as the engine sees them. */
export class LogModel implements Model {
  /** An append needs only to know where the one before it ends. */
  readonly claimsEndWhenLogged = true;
  readonly logs: LogSet;
  readonly #appender = new Appender();
  readonly #tuning: Tuning;

  constructor(directory: ShardDirectory, tuning: Tuning) {
    this.logs = new LogSet(directory);
    this.#tuning = tuning;
  }

  claim({ type, log }: Step): ClaimKey | typeof EXCLUSIVE {
    return type === LogOp.Append || type === LogOp.Create ? -log : EXCLUSIVE;
  }

  async stage(operations: readonly Step[], staging: Staging): Promise<void> {
    let bytes = 0;
    for (const operation of operations) bytes += operation.type === LogOp.Append ? operation.data.length : 0;
    const inline = bytes <= this.#tuning.inlineBytes;

    for (let start = 0, end = 1; start < operations.length; start = end++) {
      const first = operations[start];
      if (first.type === LogOp.Append) {
        while (operations.at(end)?.type === LogOp.Append && operations[end].log === first.log) end++;
        await this.#appender.stage(
          this.logs.get(first.log),
          operations.slice(start, end) as Append[],
          inline,
          staging,
        );
      } else {
        writeChange(staging.effects, this.#plan(first, staging));
        writeNumberResult(staging.results, 0);
      }
    }
  }

  apply(type: number, reader: ByteReader, whenDurable: Task[]): void {
    this.logs.apply(readChange(type, reader), whenDurable);
  }

  query(type: number, query: ByteReader, answer: Answer): void {
    const [id, index, position] = [query.u32(), query.u32(), query.u32()];
    const amount = type === LogQuery.Page ? 0 : query.u32();
    const [log, place] = [this.logs.get(id), { index, position }];
    const read = type === LogQuery.Read ? readRange : type === LogQuery.Page ? readPage : readPageBefore;
    answerWith(log, () => read(log, place, amount), answer);
  }

  capture(): Capture {
    return { sections: [this.logs.snapshot()] };
  }

  load(nextSection: () => Buffer): void {
    this.logs.load(nextSection());
  }

  resume(): Promise<void> {
    return this.logs.resume();
  }

  *inspect(): Inspection {
    for (const log of this.logs.byId.values()) yield* inspectLog(log);
  }

  checkBounds(): void {
    checkLogBounds(this.logs);
  }

  expectGaps(): void {
    this.logs.expectsGaps = true;
  }

  salvage(mend: Mend): Promise<void> {
    return this.logs.salvage(mend);
  }

  #plan(operation: Exclude<Step, { type: typeof LogOp.Append }>, { undo }: Staging): LogChange {
    if (operation.type === LogOp.Create) return { ...operation, type: LogEffect.Create };
    const log = this.logs.get(operation.log);
    if (operation.type === LogOp.Remove) return { type: LogEffect.Remove, log: log.id };

    const { type, index, position } = operation;
    const [file, copy] = [log.files.get(index), log.copy];
    if (file !== undefined && type === LogOp.DropFile)
      return { type: LogEffect.DropFile, log: log.id, index };
    if (file !== undefined && type === LogOp.CutEnd && position > file.start && position < file.end) {
      const payload = Buffer.alloc(0);
      return {
        type: LogEffect.SetEnd,
        log: log.id,
        index,
        end: position,
        payload,
        ...cutEnd(file, position),
      };
    }
    if (
      type === LogOp.CutStart &&
      copy?.index === index &&
      copy.start === position &&
      copy.end === file?.end
    ) {
      undo.push(() => {
        log.copy = undefined;
        log.tidy(copy);
      });
      return { type: LogEffect.Replace, log: log.id, file: copy };
    }
    throw new ShardkeepError('CONFLICT', `Index ${index} changed while it was being pruned. Try again.`);
  }
}
