import { isDeepStrictEqual } from 'node:util';
import { systemCode } from '../../../protocol/errors.js';
import type { Expiry } from '../../../protocol/records/expiry.js';
import type { Stop } from '../../../protocol/stop.js';
import { durably } from '../commits.js';
import { indexFor, isOn, withExpiry } from '../description.js';
import { build } from '../indexes.js';
import type { RecordSet } from '../record-set.js';
import { exclusively } from '../repair.js';
import { checkStoredDates } from './dates.js';
import { removeAllExpired } from './removal.js';

/** Sets or changes a collection's expiry, or with `undefined` takes it away. */
export async function setExpiry(records: RecordSet, expiry: Expiry | undefined, stop: Stop): Promise<void> {
  if (isDeepStrictEqual(expiry, records.description.expiry)) return;
  const change = async (): Promise<void> => {
    const old = records.description.expiry;
    // What has expired must not come back under the new rule, nor stand in its way.
    const removeOld = async (): Promise<void> => {
      if (old !== undefined) await durably(records, () => removeAllExpired(records, stop));
    };
    await removeOld();
    if (expiry !== undefined && expiry.field !== old?.field) {
      await checkStoredDates(records, expiry.field, stop);
      if (!records.shape.indexes.some(isOn([expiry.field]))) await build(records, [indexFor(expiry)], stop);
      await removeOld();
    }
    records.watches.note();
    await records.access
      .track(records.save(withExpiry(records.description, expiry)))
      .catch((error: unknown) => {
        // Nothing may be written or removed until the catalog has said which rule holds.
        records.needsRepair ||= systemCode(error) === 'OUTCOME_UNKNOWN';
        throw error;
      });
  };
  await exclusively(records, change, stop);
}
