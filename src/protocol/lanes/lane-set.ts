export type { LaneSet } from "../session/lane-set.js";
