import type { JobInput, LineIds } from '../../protocol/jobs.js';
import { packRecords } from '../../protocol/records/packed.js';

const LISTS = 256;

/** Collects the ids of one part. An entry is a line of text: the number of the id's line, a space, and the id. */
export class IdLists {
  readonly #lists = Array.from({ length: LISTS }, (): string[] => []);
  #lastLine = 0;

  add(id: string, line: number): void {
    let hash = 0;
    for (let at = 0; at < id.length; at++) hash = Math.imul(hash ^ id.charCodeAt(at), 0x9e3779b1);
    this.#lists[(hash >>> 24) % LISTS].push(`${line} ${id}\n`);
    this.#lastLine = line;
  }

  pack(): LineIds {
    return {
      lists: packRecords(this.#lists.map((list) => Buffer.from(list.join('')))),
      lastLine: this.#lastLine,
    };
  }
}

export function markReplaced({ ids, replaced }: JobInput<'markReplaced'>): Promise<number | undefined> {
  const latest = new Map<string, number>();
  let firstRepeat: number | undefined;
  for (const entry of Buffer.from(ids.buffer, ids.byteOffset, ids.length)
    .toString()
    .split('\n')
    .slice(0, -1)) {
    const space = entry.indexOf(' ');
    const [line, id] = [Number(entry.slice(0, space)), entry.slice(space + 1)];
    const earlier = latest.get(id);
    latest.set(id, line);
    if (earlier === undefined) continue;
    replaced[Math.floor(earlier / 8)] |= 1 << (earlier % 8);
    firstRepeat = Math.min(firstRepeat ?? line, line);
  }
  return Promise.resolve(firstRepeat);
}

export function isReplaced(replaced: Uint8Array, line: number): boolean {
  return (replaced[Math.floor(line / 8)] & (1 << (line % 8))) !== 0;
}
