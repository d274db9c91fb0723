import { types } from 'node:util';
import { invalid } from '../../protocol/invalid.js';
import type { LogLocation } from '../../protocol/link/logs.js';
import { MAX_LOG_NUMBER } from '../../protocol/logs/operations.js';
import { checkWholeNumber } from '../input.js';

const LOCATION_BYTES = 12;

/** Returns a copy. Other fields are allowed, so that a `write` event serves as a location. */
export function checkLocation(name: string, location: LogLocation): LogLocation {
  if (typeof location !== 'object' || (location as unknown) === null) {
    throw invalid(name, 'an object with index, position and size', location);
  }
  if ('location' in location && !('index' in (location as object)))
    throw invalid(name, "an entry's location, not the entry", location);
  return {
    index: checkWholeNumber('index', location.index, 0, MAX_LOG_NUMBER),
    position: checkWholeNumber('position', location.position, 0, MAX_LOG_NUMBER),
    size: checkWholeNumber('size', location.size, 0, MAX_LOG_NUMBER),
  };
}

/** Twelve bytes: index, position and size as little-endian u32. */
export function encodeLocation(location: LogLocation): Buffer {
  const { index, position, size } = checkLocation('location', location);
  const bytes = Buffer.alloc(LOCATION_BYTES);
  bytes.writeUInt32LE(index, 0);
  bytes.writeUInt32LE(position, 4);
  bytes.writeUInt32LE(size, 8);
  return bytes;
}

/** The reverse of `encodeLocation`. */
export function decodeLocation(bytes: Uint8Array): LogLocation {
  if (!types.isUint8Array(bytes) || bytes.length !== LOCATION_BYTES) {
    throw invalid('An encoded location', `${LOCATION_BYTES} bytes`, bytes);
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, LOCATION_BYTES);
  return { index: view.getUint32(0, true), position: view.getUint32(4, true), size: view.getUint32(8, true) };
}
