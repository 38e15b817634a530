// Positions on the sky as people and astropy write them. viewer.py joins this to the map's script.
"use strict";

/** Each way to write a unit, and the letter that stands for it here. */
const UNIT_SPELLINGS = [
  [/\^\{\\mathrm\{([hms])\}\}/g, "$1"], [/\{\}\^\{\\prime\\prime\}|″|"|''|ˢ|arcsec/g, "s"],
  [/\{\}\^\\prime|′|'|ᵐ|arcmin/g, "m"], [/\^\\circ|°|º|degrees?|deg/g, "d"],
  [/ʰ|hourangle|hours?/g, "h"], [/−|–/g, "-"], [/\bra\b\s*=?|[$()[\]]/g, " "], [/\bdec\b\s*=?|;/g, ","],
];
const FIELD = /([\s,]*)([+-]?)((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*?([hdms:]|(?=[\s,+-]|$))/y;

/** The numbers in a text, each with its sign, its unit and what precedes it; null for other text. */
function fieldsIn(text) {
  const plain = UNIT_SPELLINGS.reduce((t, [from, to]) => t.replace(from, to), text).trim();
  const fields = [];
  for (FIELD.lastIndex = 0; FIELD.lastIndex < plain.length;) {
    const found = FIELD.exec(plain);
    if (!found) return null;
    fields.push({ before: found[1], sign: found[2], value: Number(found[3]), unit: found[4] });
  }
  return fields;
}

/** The fields of each angle. Numbers that only spaces divide are shared evenly between the two. */
function anglesIn(fields) {
  const hasUnits = fields.some(({ unit }) => unit), angles = [];
  fields.forEach((field, index) => {
    const isDivided = field.sign || field.before.includes(",") || ["h", "d"].includes(field.unit);
    const continues = ["m", "s"].includes(field.unit) || fields[index - 1]?.unit === ":" || !field.before;
    if (!index || isDivided || (hasUnits && !continues)) angles.push([]);
    angles.at(-1).push(field);
  });
  const half = fields.length / 2;
  const isEven = angles.length === 1 && !hasUnits && Number.isInteger(half);
  return isEven ? [fields.slice(0, half), fields.slice(half)] : angles;
}

/** An angle in the unit of its first field. */
function valueOf(angle) {
  const places = angle.map(({ unit }, index) => ({ m: 1, s: 2 })[unit] ?? index);
  if (places[0] || places.some((place, i) => place > 2 || place <= places[i - 1])) {
    throw new RangeError("Give each angle as degrees or hours, then any minutes and seconds.");
  }
  if (angle.slice(0, -1).some(({ value }) => !Number.isInteger(value))) {
    throw new RangeError("Only the last part of an angle may have decimals.");
  }
  if (angle.slice(1).some(({ value }) => value >= 60)) {
    throw new RangeError("Minutes and seconds must be below 60.");
  }
  const size = angle.reduce((sum, { value }, i) => sum + value / 60 ** places[i], 0);
  return angle[0].sign === "-" ? -size : size;
}

/** RA and Dec in degrees, or null if the text is no position. A faulty one throws a RangeError. */
function positionIn(text) {
  const fields = fieldsIn(text.toLowerCase());
  if (!fields || fields.length < 2) return null;
  const angles = anglesIn(fields);
  if (angles.length !== 2) throw new RangeError("Give RA and Dec, with a comma between them.");
  const [ra, dec] = angles.map(valueOf), [raUnit, decUnit] = angles.map(([{ unit }]) => unit);
  const isInHours = raUnit === "h" || (raUnit !== "d" && angles[0].length > 1);
  if (isInHours && (ra < 0 || ra > 24)) {
    throw new RangeError("An RA in hours runs from 0 to 24. For degrees, write it as 86d45m30s.");
  }
  if (Math.abs(ra) > 360) throw new RangeError("RA runs from 0° to 360°.");
  if (decUnit === "h" || Math.abs(dec) > 90) throw new RangeError("Dec runs from −90° to 90°.");
  return [((isInHours ? 15 * ra : ra) + 360) % 360, dec];
}
