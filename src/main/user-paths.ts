import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../protocol/invalid.js';

/** An absolute path, so that a later `chdir` changes nothing. */
export function checkPath(name: string, path: string | URL): string {
  let text: string;
  try {
    text = typeof path === 'string' && !path.startsWith('file://') ? path : fileURLToPath(path);
  } catch {
    throw invalid(name, 'a string or a file: URL', path);
  }
  if (text === '' || text.includes('\0'))
    throw invalid(name, 'a path that is not empty and has no NUL', path);
  return resolve(text);
}
