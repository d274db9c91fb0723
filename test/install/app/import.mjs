import * as shardkeep from 'shardkeep';
import exercise from './exercise.cjs';

console.log(await exercise(shardkeep));
