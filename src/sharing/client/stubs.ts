import { commits, METHODS, type Areas, type Method } from '../wire/methods.js';

export interface Sender {
  call(method: Method, handle: number, scope: number, args: unknown[]): Promise<unknown>;
  iterate(method: Method, handle: number, scope: number, args: unknown[]): AsyncGenerator;
}

type Stub<Call> = Call extends (...args: infer Args) => infer Result
  ? (...args: Args) => Result extends AsyncGenerator ? Result : Promise<Awaited<Result>>
  : never;

export type Stubs<Area extends keyof Areas> = { [Name in keyof Areas[Area]]: Stub<Areas[Area][Name]> };

/** What a call is refused by before it is sent. */
export interface Guard {
  checkUsable(): void;
  checkWritable(): void;
}

const BY_AREA = new Map<keyof Areas, Method[]>();
for (const method of METHODS) BY_AREA.set(method.area, [...(BY_AREA.get(method.area) ?? []), method]);

/** The methods of an area, as calls on a handle. A guard's refusal is thrown during the call. */
export function stubsOf<Area extends keyof Areas>(
  sender: Sender,
  area: Area,
  { handle = 0, scope = 0, guard }: { handle?: number; scope?: number; guard?: Guard } = {},
): Stubs<Area> {
  const stubs: Record<string, (...args: unknown[]) => unknown> = {};
  for (const method of BY_AREA.get(area) ?? []) {
    const writes = commits(method.kind);
    const how = method.kind === 'iterate' ? 'iterate' : 'call';
    stubs[method.name] = (...args) => {
      if (writes) guard?.checkWritable();
      else guard?.checkUsable();
      return sender[how](method, handle, scope, args);
    };
  }
  return stubs as Stubs<Area>;
}
