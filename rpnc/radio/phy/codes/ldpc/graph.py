"""The code's parity checks.

A frame is two of the standard's code blocks, with a lifting size of 288: one has its even bits, and one its odd bits.
Bit by bit they then form one longer code of the same kind, whose columns hold 576 bits and whose shifts are doubled.
Such a column is a whole number of vectors, which one of 288 is not.

Each row of the base graph stands for COLUMN_BITS checks. Check i of a row says that a sum is even: over the row's
edges, of bit (i + shift) mod COLUMN_BITS of the edge's column.
"""

import numpy as np

from rpnc.wire import FRAME_BYTES

BLOCKS = 2  # in a frame
LIFTING = 288
COLUMN_BITS = BLOCKS * LIFTING
FRAME_BITS = 8 * FRAME_BYTES
# The first columns hold the frame, and then zeros as filler. Each row adds one column of parity.
DATA_COLUMNS = 22
CORE_ROWS = 4  # they fix their parity together, and are always used. Each later row is optional.
LANES = 64

# TS 38.212, table 5.3.2-2, for lifting set 4: each row's edges as column:shift.
_BASE_GRAPH = (
    "0:211 1:198 2:188 3:186 5:219 6:4 9:29 10:144 11:116 12:216 "
    "13:115 15:233 16:144 18:95 19:216 20:73 21:261 22:1 23:0",
    "0:179 2:162 3:223 4:256 5:160 7:76 8:202 9:117 11:109 12:15 "
    "14:72 15:152 16:158 17:147 19:156 21:119 22:0 23:0 24:0",
    "0:258 1:167 2:220 4:133 5:243 6:202 7:218 8:63 9:0 10:3 13:74 14:229 15:0 17:216 18:269 19:200 20:234 24:0 25:0",
    "0:187 1:145 3:166 4:108 6:82 7:132 8:197 10:41 11:162 12:57 "
    "13:36 14:115 16:242 17:165 18:0 20:113 21:108 22:1 25:0",
    "0:246 1:235 26:0",
    "0:261 1:181 3:72 12:283 16:254 21:79 22:144 27:0",
    "0:80 6:144 10:169 11:90 13:59 17:177 18:151 20:108 28:0",
    "0:169 1:189 4:154 7:184 8:104 14:164 29:0",
    "0:54 1:0 3:252 12:41 16:98 19:46 21:15 22:230 24:54 30:0",
    "0:162 1:159 10:93 11:134 13:45 17:132 18:76 20:209 31:0",
    "1:178 2:1 4:28 7:267 8:234 14:201 32:0",
    "0:55 1:23 12:274 16:181 21:273 22:39 23:26 33:0",
    "0:225 1:162 10:244 11:151 13:238 18:243 34:0",
    "0:231 3:0 7:216 20:47 23:36 35:0",
    "0:0 12:186 15:253 16:16 17:0 21:79 36:0",
    "0:170 1:0 10:183 13:108 18:68 25:64 37:0",
    "1:270 3:13 11:99 20:54 22:0 38:0",
    "0:153 14:137 16:0 17:0 21:162 39:0",
    "1:161 12:151 13:0 18:241 19:144 40:0",
    "0:0 1:0 7:118 8:144 10:0 41:0",
    "0:265 3:81 9:90 11:144 22:228 42:0",
    "1:64 5:46 16:266 20:9 21:18 43:0",
    "0:72 12:189 13:72 17:257 44:0",
    "1:180 2:0 10:0 18:165 45:0",
    "0:236 3:199 4:0 11:266 22:0 46:0",
    "1:205 6:0 7:0 14:183 47:0",
    "0:0 2:0 4:0 15:277 48:0",
    "1:45 6:36 8:72 49:0",
    "0:275 4:0 19:155 21:62 50:0",
    "1:0 14:180 18:0 25:42 51:0",
    "0:0 10:90 13:252 24:173 52:0",
    "1:144 7:144 22:166 25:19 53:0",
    "0:0 12:211 14:36 24:162 54:0",
    "1:0 2:0 11:76 21:18 55:0",
    "0:197 7:0 15:108 17:0 56:0",
    "1:199 6:278 12:0 22:205 57:0",
    "0:216 14:16 15:0 18:0 58:0",
    "1:72 13:144 23:0 59:0",
    "0:190 9:0 10:0 12:0 60:0",
    "1:153 3:0 7:165 19:117 61:0",
    "0:216 8:144 17:2 62:0",
    "1:0 3:0 9:0 18:183 63:0",
    "0:27 4:0 24:35 64:0",
    "1:52 16:243 18:0 25:270 65:0",
    "0:18 7:0 9:0 22:57 66:0",
    "1:168 6:0 10:144 67:0",
)
ROWS = len(_BASE_GRAPH)
COLUMNS = DATA_COLUMNS + ROWS

_EDGES_BY_ROW = [[edge.split(":") for edge in row.split()] for row in _BASE_GRAPH]
# The edges of row r are those from FIRST_EDGE[r] up to FIRST_EDGE[r + 1], in the order of their columns.
FIRST_EDGE = np.cumsum([0] + [len(row) for row in _EDGES_BY_ROW])
EDGE_COLUMN = np.array([int(column) for row in _EDGES_BY_ROW for column, _ in row])
EDGE_SHIFT = np.array([BLOCKS * int(shift) for row in _EDGES_BY_ROW for _, shift in row])
