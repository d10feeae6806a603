-- RPNC for Wireshark. Link type USER0 (147) is a bare frame; USER1 (148) has the radio pseudo-header before it.
-- `rpnc wireshark` installs this file. The fields are named as in Scapy: rpnc.seq, rpnc_radio.snr_db and so on.
-- It is one file, so that copying it installs it.

local FRAME, HEADER, FCS_AT, RADIO_HEADER = 1536, 16, 1532, 44
local ETHER_HEADER, MAX_ETHER = 14, 9022
local SACK_AT = 8
-- A wide frame has numbers of 12 bits. Its last SACK block gives way to their high bits and a mark.
local NARROW_MODULUS, WIDE_MODULUS = 256, 4096
local HIGH_BITS_AT, MARK_AT, WIDE_MARK, WIDE_NSACK = 14, 15, 255, 3
local BAD_FCS, BAD_SLOT_ID, SENT, RELAY_BIT = 1, 2, 3, 4 -- values in the pseudo-header
local XOR_RESIDUE
local KINDS = { [0] = "beacon", "a", "b", "xor" }

local rpnc = Proto("rpnc", "RPNC")
local f = {
    kind = ProtoField.string("rpnc.kind", "Kind"),
    slot_a = ProtoField.uint8("rpnc.slot_a", "Slot ID of A"),
    slot_b = ProtoField.uint8("rpnc.slot_b", "Slot ID of B"),
    check = ProtoField.uint16("rpnc.check", "Check", base.HEX),
    len = ProtoField.uint16("rpnc.len", "Length", base.DEC, nil, 0xFFE0),
    flags = ProtoField.uint16("rpnc.flags", "Flags", base.DEC, { [0] = "none", "A", "S", "SA" }, 0x0018),
    s = ProtoField.bool("rpnc.flags.s", "S: carries data", 16, nil, 0x0010),
    a = ProtoField.bool("rpnc.flags.a", "A: acknowledges", 16, nil, 0x0008),
    nsack = ProtoField.uint16("rpnc.nsack", "SACK blocks minus one", base.DEC, nil, 0x0006),
    packed = ProtoField.uint16("rpnc.packed", "Packed", base.DEC, nil, 0x0001),
    wide = ProtoField.bool("rpnc.wide", "Wide numbers"),
    seq = ProtoField.uint16("rpnc.seq", "Sequence number"),
    ack = ProtoField.uint16("rpnc.ack", "Next expected"),
    sack_first = ProtoField.uint16("rpnc.sack.first", "SACK from"),
    sack_count = ProtoField.uint8("rpnc.sack.count", "SACK count"),
    coded = ProtoField.bytes("rpnc.coded", "XOR of both frames"),
    data = ProtoField.bytes("rpnc.data", "Data"),
    chunk_first = ProtoField.uint16("rpnc.chunk.first", "First piece", base.DEC, nil, 0x8000),
    chunk_last = ProtoField.uint16("rpnc.chunk.last", "Last piece", base.DEC, nil, 0x4000),
    chunk_len = ProtoField.uint16("rpnc.chunk.len", "Length", base.DEC, nil, 0x3FFF),
    piece = ProtoField.framenum("rpnc.chunk.piece", "Has a piece in"),
    retransmission = ProtoField.bool("rpnc.retransmission", "Retransmission"),
    duplicate = ProtoField.framenum("rpnc.duplicate", "Duplicate of"),
    reply = ProtoField.uint8("rpnc.hello.reply", "Wants a reply"),
    pace = ProtoField.uint8("rpnc.hello.pace", "Pace"),
    nonce = ProtoField.uint32("rpnc.hello.nonce", "Nonce", base.HEX),
    echo = ProtoField.uint32("rpnc.hello.echo", "Peer's nonce", base.HEX),
    fcs = ProtoField.uint32("rpnc.fcs", "FCS", base.HEX),
    fcs_ok = ProtoField.bool("rpnc.fcs_ok", "FCS is good"),
}
rpnc.fields = f
local bad_fcs = ProtoExpert.new("rpnc.bad_fcs", "Bad FCS", expert.group.CHECKSUM, expert.severity.ERROR)
local malformed = ProtoExpert.new("rpnc.malformed", "Malformed frame", expert.group.MALFORMED, expert.severity.ERROR)
local cut = ProtoExpert.new("rpnc.cut", "Cut by the capture's snap length", expert.group.UNDECODED, expert.severity.NOTE)
rpnc.experts = { bad_fcs, malformed, cut }
local ethernet = Dissector.get("eth_withoutfcs")

local CRC = {}
for byte = 0, 255 do
    local value = byte
    for _ = 1, 8 do
        value = bit.bxor(bit.rshift(value, 1), bit.band(value, 1) == 1 and 0xEDB88320 or 0)
    end
    CRC[byte] = value
end

local function crc32(text)
    local value = bit.bnot(0)
    for i = 1, #text do
        value = bit.bxor(CRC[bit.band(bit.bxor(value, text:byte(i)), 0xFF)], bit.rshift(value, 8))
    end
    return bit.bnot(value)
end
XOR_RESIDUE = crc32(string.rep("\0", FCS_AT))

-- Wireshark exports a packet with those that it was reassembled from, but Lua has no call to name them. So a
-- dissector that has one, PPP Multilink, is given a pair of tiny fragments for each piece: the first in the piece's
-- packet, and the last in the packet that completes the frame. Its part of the tree is hidden.
local UNASSIGNED_PPP_PROTOCOL = 0x3EFD
local MULTILINK_FIRST, MULTILINK_LAST = 0x80, 0x40
local multilink = DissectorTable.get("ppp.protocol"):get_dissector(0x3D)
local tie_end = Proto("rpnc_tie", "RPNC tie between pieces")
function tie_end.dissector(tvb) return tvb:len() end
DissectorTable.get("ppp.protocol"):add(UNASSIGNED_PPP_PROTOCOL, tie_end)

local function tie(piece, flag, pinfo, tree)
    -- A packet has up to two pieces, at its start and at its end, and each takes two sequence numbers.
    local number = 4 * piece.packet + (piece.at > 0 and 2 or 0) + (flag == MULTILINK_LAST and 1 or 0)
    local fragment = string.format("%02x%06x%04x", flag, number % 0x1000000, UNASSIGNED_PPP_PROTOCOL)
    local hidden = tree:add("Tie between pieces"):set_hidden()
    pcall(function() multilink:call(ByteArray.new(fragment):tvb("Tie between pieces"), pinfo, hidden) end)
end

-- ==== What several frames together tell. These are the rules of RPNCSession, whose modules in rpnc/layers/ explain them.

-- ---- Time (moments.py). A moment has `time_s`, and from the pseudo-header `slot` and `link`.

local SLOT_IDS, HALF_ID_LAP, MAX_FRAMES = 255, 127, 16
local FASTEST_SLOT_S, FASTEST_FRAMES_A_SLOT, LONGEST_SLOT_S = 0.0032, 9, 0.1

local function seconds_between(one, other) return math.abs(other.time_s - one.time_s) end

local function slots_between(one, other)
    if not (one.slot and other.slot) then return nil end
    return math.max(math.abs(other.slot - one.slot), seconds_between(one, other) / LONGEST_SLOT_S)
end

local function most_slots(one, other) return slots_between(one, other) or seconds_between(one, other) / FASTEST_SLOT_S end

local function most_frames(one, other)
    return most_slots(one, other) * (slots_between(one, other) and MAX_FRAMES or FASTEST_FRAMES_A_SLOT)
end

local function id_step(earlier_id, later_id) return (later_id - earlier_id) % SLOT_IDS end

local function observe_id_rate(rate, arrival)
    local now = arrival.moment
    local last = rate.last[now.link or "any"] or arrival
    rate.last[now.link or "any"] = arrival
    local step = id_step(last.slot_id, arrival.slot_id)
    if now.time_s > last.moment.time_s and math.max(step, most_frames(last.moment, now)) <= HALF_ID_LAP then
        rate.ids_a_second = math.max(rate.ids_a_second, step / (now.time_s - last.moment.time_s))
    end
end

local function most_frames_at(rate, one, other)
    if rate.ids_a_second == 0 then return most_frames(one, other) end
    return math.min(rate.ids_a_second * seconds_between(one, other), most_frames(one, other))
end

-- ---- A joined frame's own lengths and checksums (checksums.py)

local WRONG, UNKNOWN, RIGHT = -1, 0, 1
local VLAN_TYPES, IPV4, IPV6 = { [0x8100] = true, [0x88A8] = true }, 0x0800, 0x86DD
local IPV4_HEADER, IPV6_HEADER, PADDED, VLAN_TAG = 20, 40, 46, 4
local ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
local CHECKSUM_AT = { [ICMP] = 2, [TCP] = 16, [UDP] = 6, [ICMPV6] = 2 }

local function word_at(data, at) return (data:byte(at + 1) or 0) * 256 + (data:byte(at + 2) or 0) end

local function sum_of(data)
    local sum = 0
    for at = 0, #data - 1, 2 do sum = sum + word_at(data, at) end
    return sum
end

local function judge_segment(segment, protocol, addresses, first_piece_bytes)
    local checksum_at = CHECKSUM_AT[protocol]
    if not checksum_at or (protocol == UDP and word_at(segment, checksum_at) == 0) then return UNKNOWN end
    local pseudo_header = protocol == ICMP and 0 or sum_of(addresses) + protocol + #segment
    if (pseudo_header + sum_of(segment)) % 0xFFFF ~= 0 then return WRONG end
    return first_piece_bytes >= checksum_at + 2 and RIGHT or UNKNOWN
end

local function judge_ipv4(packet, first_piece_bytes)
    local header = math.max(4 * (packet:byte(1) % 16), IPV4_HEADER)
    if word_at(packet, 2) ~= #packet or sum_of(packet:sub(1, header)) % 0xFFFF ~= 0 then return WRONG end
    if word_at(packet, 6) % 0x4000 ~= 0 then return UNKNOWN end -- a fragment
    return judge_segment(packet:sub(header + 1), packet:byte(10), packet:sub(13, 20), first_piece_bytes - header)
end

local function judge_ipv6(packet, first_piece_bytes)
    if word_at(packet, 4) ~= #packet - IPV6_HEADER then return WRONG end
    return judge_segment(packet:sub(IPV6_HEADER + 1), packet:byte(7), packet:sub(9, 40), first_piece_bytes - IPV6_HEADER)
end

local function judge(frame, first_piece_bytes)
    local at = ETHER_HEADER
    while VLAN_TYPES[word_at(frame, at - 2)] do at = at + VLAN_TAG end
    local packet = frame:sub(at + 1)
    if #packet <= PADDED then return UNKNOWN end
    local ether_type, version = word_at(frame, at - 2), math.floor(packet:byte(1) / 16)
    if ether_type == IPV4 and version == 4 then return judge_ipv4(packet, first_piece_bytes - at) end
    if ether_type == IPV6 and version == 6 then return judge_ipv6(packet, first_piece_bytes - at) end
    return UNKNOWN
end

-- ---- One node's sections (sections.py)
-- An arrival is a frame in the capture: its `packet` number, `seq`, `slot_id`, `moment`, `data`, `packed` and `chunks`.

local HANDSHAKE_SLOTS, RANGING_SLOTS = 4, 8

local function are_neighbours(earlier, later, by_id_alone)
    local slots = slots_between(earlier.moment, later.moment)
    if slots and slots < HANDSHAKE_SLOTS and not by_id_alone then return true end
    return id_step(earlier.slot_id, later.slot_id) == 1 and most_frames(earlier.moment, later.moment) < 2 * SLOT_IDS
end

local function proofs_between(earlier, later)
    if earlier.is_contested or later.is_contested or later.is_far then return 0 end
    local in_one_run = earlier.run == later.run and not earlier.is_far
    return (in_one_run and 1 or 0) + (are_neighbours(earlier.arrival, later.arrival, earlier.is_far) and 1 or 0)
end

local function begins_a_frame(section)
    for _, chunk in ipairs(section.chunks) do
        if chunk.first then return true end
    end
    return not section.arrival.packed
end

local Sections = {}
Sections.__index = Sections

function Sections.new(modulus, most, restart_slots)
    local sections = { modulus = modulus, most_frames = most, restart_slots = restart_slots, sure_step = modulus / 4, run = 0 }
    sections.by_seq, sections.newest, sections.added = {}, -1, 0
    return setmetatable(sections, Sections)
end

function Sections:take_new_session(is_handshake, now)
    local may_be_under_way = self.has_had_gap and not is_handshake
    self.has_had_gap = false
    if may_be_under_way then return self:interrupt() end
    local last_session = Sections.new(self.modulus, self.most_frames, self.restart_slots)
    last_session.by_seq, last_session.newest, last_session.heard, last_session.run = self.by_seq, self.newest, self.heard, self.run
    self.last_session, self.last_session_end = next(self.by_seq) and last_session, now
    self.by_seq, self.newest, self.heard = {}, -1, nil
    self.last_contest, self.contest_before = nil, nil
end

function Sections:interrupt() self.run = self.run + 1 end

function Sections:note_gap()
    self:interrupt()
    self.has_had_gap, self.is_lap_in_doubt = true, true
end

function Sections:step_to(seq)
    local step = (seq - self.newest) % self.modulus
    return step <= self.modulus / 2 and step or step - self.modulus
end

function Sections:at(number)
    local section = self.by_seq[number % self.modulus]
    return section and section.number == number and section or nil
end

function Sections:is_next(arrival)
    local step, newest = self:step_to(arrival.seq), self:at(self.newest)
    if step ~= 0 or not newest then return step == 1 end
    local ids = id_step(newest.arrival.slot_id, arrival.slot_id)
    return 0 < ids and ids <= MAX_FRAMES
end

function Sections:has_missed_too_much(arrival)
    if not self.heard then return false end
    local frames = self.most_frames(self.heard, arrival.moment)
    if frames >= self.modulus / 2 then return true end
    local slots = math.min(most_slots(self.heard, arrival.moment), frames)
    if slots <= self.restart_slots then return false end
    return frames * (1 - self.restart_slots / slots) >= math.max(arrival.seq, arrival.ack)
end

function Sections:take_ack(of_peer)
    local step = self:step_to(of_peer.ack - 1)
    if not self.heard or step > self.sure_step then return end
    if self:has_missed_too_much(of_peer) then self:note_gap() end
    self.heard, self.newest = of_peer.moment, self.newest + math.max(step, 0)
end

-- Every piece of the frame that a chunk belongs to, each with its section. Nil if one is missing.
function Sections:pieces_around(section, chunk)
    local pieces = { { section = section, chunk = chunk } }
    while not pieces[1].chunk.first do
        local earlier = self:at(pieces[1].section.number - 1)
        local piece = earlier and earlier.chunks[#earlier.chunks]
        if not piece or piece.last or (not piece.first and #earlier.chunks > 1) then return nil end
        table.insert(pieces, 1, { section = earlier, chunk = piece })
    end
    while not pieces[#pieces].chunk.last do
        local last = pieces[#pieces]
        local later = self:at(last.section.number + 1)
        local piece = later and later.chunks[1]
        if not piece or piece.first or last.chunk ~= last.section.chunks[#last.section.chunks] then return nil end
        table.insert(pieces, { section = later, chunk = piece })
    end
    return pieces
end

-- The frame that a chunk completes, with the places of its other pieces.
function Sections:join(section, chunk)
    local pieces = self:pieces_around(section, chunk)
    if not pieces then return nil end
    local parts, others, proofs = {}, {}, math.huge
    for i, piece in ipairs(pieces) do
        parts[i] = piece.chunk.data
        if piece.chunk ~= chunk then table.insert(others, { packet = piece.chunk.packet, at = piece.chunk.at }) end
        if i > 1 then proofs = math.min(proofs, proofs_between(pieces[i - 1].section, piece.section)) end
    end
    local data = table.concat(parts)
    if #data < ETHER_HEADER or #data > MAX_ETHER then return nil end
    if proofs < 2 and proofs + judge(data, #parts[1]) <= 0 then return nil end
    return { first_seq = pieces[1].section.arrival.seq, data = data, others = others }
end

local function spans(chunks, i)
    return (i == 1 and not chunks[i].first) or (i == #chunks and chunks[i].first and not chunks[i].last)
end

function Sections:add(arrival, number, is_far)
    self.added = self.added + 1
    local taken, is_contested = self:at(number), false
    if taken then number = number + self.modulus end
    if taken and self.is_lap_in_doubt and taken.run ~= self.run then
        for _, section in pairs(self.by_seq) do
            if section.run == self.run then section.number = section.number + self.modulus end
        end
    elseif taken then
        is_contested, self.contest_before, self.last_contest = true, self.last_contest, self.added
    end
    if is_far or is_contested then self:interrupt() end
    if self.contest_before and self.added - self.contest_before < self.modulus then is_contested = true end
    if number > self.newest or not next(self.by_seq) then self.newest, self.is_lap_in_doubt = number, false end
    self.by_seq[arrival.seq] = {
        arrival = arrival, packet = arrival.packet, chunks = arrival.chunks, number = number, run = self.run,
        is_far = is_far, is_contested = is_contested,
    }
    return self.by_seq[arrival.seq]
end

-- Gives the frames that the arrival completes, by the index of their chunk. For a repeat: nil, and the first's packet.
function Sections:read(arrival)
    if self.last_session then
        local reach = math.max(self.most_frames(self.last_session_end, arrival.moment), self.newest) + MAX_FRAMES
        if arrival.seq > reach then return self.last_session:read(arrival) end
    end
    local step = self:step_to(arrival.seq)
    local is_after_gap = self:has_missed_too_much(arrival)
    local is_far = self.heard ~= nil and step > self.sure_step and not is_after_gap
    self.heard = arrival.moment

    local known = is_far and self.by_seq[arrival.seq] or self:at(self.newest + step)
    if known and known.arrival.data == arrival.data then
        if is_after_gap and not begins_a_frame(known) then self:note_gap() end
        known.arrival = arrival
        return nil, known.packet
    end

    if is_after_gap then self:note_gap() end
    local section = self:add(arrival, self.newest + step, is_far)
    local wholes = {}
    for i, chunk in ipairs(section.chunks) do
        if spans(section.chunks, i) then wholes[i] = self:join(section, chunk) end
    end
    return wholes
end

-- ---- Both nodes, as one interface heard them (conversation.py)

local PEERS, UP, DOWN = { a = "b", b = "a" }, 0, 1
local COPY_LIFE_S, HANDSHAKE_S, REMEMBERED_NONCES, NO_NONCE = 10, 1, 8, 0
local REMEMBERED_FRAMES = 3000 -- no power of two: Lua would rebuild a table that is exactly full at each new entry

-- A table that forgets its oldest entries.
local function new_recent(most) return { values = {}, keys = {}, count = 0, most = most } end

local function remember(recent, key, value)
    if recent.values[key] == nil then
        local place = recent.count % recent.most
        if recent.keys[place] then recent.values[recent.keys[place]] = nil end
        recent.keys[place], recent.count = key, recent.count + 1
    end
    recent.values[key] = value
end

local function new_node()
    local rate = { ids_a_second = 0, last = {} }
    return {
        id_rate = rate,
        narrow = Sections.new(NARROW_MODULUS, function(one, other) return most_frames_at(rate, one, other) end, HANDSHAKE_SLOTS),
        wide = Sections.new(WIDE_MODULUS, most_frames, HANDSHAKE_SLOTS),
        datagrams = Sections.new(NARROW_MODULUS, most_frames, RANGING_SLOTS),
        nonces = new_recent(REMEMBERED_NONCES),
    }
end

local function take_nonce(node, nonce, is_handshake, now)
    if node.nonces.values[nonce] then return end
    if node.nonces.count > 0 and nonce ~= NO_NONCE then
        for _, sections in ipairs({ node.narrow, node.wide, node.datagrams }) do sections:take_new_session(is_handshake, now) end
    end
    remember(node.nonces, nonce, now)
end

local function take_hello(node, peer, hello, now)
    take_nonce(node, hello.nonce, hello.wants_reply, now)
    if hello.wants_reply and seconds_between(node.nonces.values[hello.nonce], now) < HANDSHAKE_S then
        node.narrow:interrupt()
        node.wide:interrupt()
    end
    take_nonce(peer, hello.echo, hello.wants_reply, now)
end

local function original_of(conversation, arrival, sections)
    local original = conversation.originals.values[arrival.identity]
    if not original or seconds_between(original.moment, arrival.moment) > COPY_LIFE_S then return nil end
    local is_forwarded = original.moment.link == UP and arrival.moment.link == DOWN
    return (is_forwarded or not sections:is_next(arrival)) and original or nil
end

-- Of a data frame, it gives `is_retransmission`, the packet that it is a `duplicate_of`, and the `wholes` it completes.
local function read_in_conversation(conversation, role, arrival)
    local node, peer, form = conversation[role], conversation[PEERS[role]], arrival.is_wide and "wide" or "narrow"
    local sections = arrival.has_ack and node[form] or node.datagrams
    local original = arrival.has_data and original_of(conversation, arrival, sections)
    if original then return { is_retransmission = original.is_retransmission, duplicate_of = original.packet } end
    if arrival.has_ack and (arrival.has_data or not arrival.packed) then peer[form]:take_ack(arrival) end
    if arrival.hello and not arrival.has_ack then take_hello(node, peer, arrival.hello, arrival.moment) end
    if not arrival.has_data then return nil end

    observe_id_rate(node.id_rate, arrival)
    local wholes, first_packet = sections:read(arrival)
    local found = { wholes = wholes, is_retransmission = not wholes, duplicate_of = arrival.has_ack and first_packet or nil }
    local packet = found.duplicate_of or arrival.packet
    remember(conversation.originals, arrival.identity, { moment = arrival.moment, is_retransmission = not wholes, packet = packet })
    return found
end

-- ---- The whole capture (session.py)
-- Only Wireshark's first pass reads frames in order. What it finds is kept by packet, for every later look.

local conversations, first_givers, findings
function rpnc.init()
    conversations, first_givers, findings = {}, new_recent(REMEMBERED_FRAMES), {}
end

-- The first pass of `tshark -2` may have no fields. All interfaces then count as one.
local interface_field = Field.new("frame.interface_id")

local function read_in_capture(role, arrival)
    local field = interface_field()
    local interface = field and field.value or 0
    conversations[interface] = conversations[interface]
        or { a = new_node(), b = new_node(), originals = new_recent(REMEMBERED_FRAMES) }
    local found = read_in_conversation(conversations[interface], role, arrival)
    if not found then return nil end

    local function given_elsewhere(seq, data)
        local key = role .. seq .. ":" .. #data
        local giver = first_givers.values[key]
        if giver and giver.data == data then return giver.interface ~= interface and giver.packet or nil end
        remember(first_givers, key, { data = data, interface = interface, packet = arrival.packet })
    end

    found.duplicate_of = found.duplicate_of or given_elsewhere(arrival.seq, arrival.data)
    for i, whole in pairs(found.wholes or {}) do
        if given_elsewhere(whole.first_seq, whole.data) then found.wholes[i] = nil end
    end
    return found
end

-- ==== One frame's tree

-- The chunks of a section of `length` bytes, as far as `data` has their headers. Nil if they do not fit it.
local function split_chunks(data, length, packet)
    local chunks, at = {}, 0
    while at + 2 <= #data do
        local word = data:byte(at + 1) * 256 + data:byte(at + 2)
        local size = word % 0x4000
        if size == 0 or at + 2 + size > length then return nil end
        local first, last = word >= 0x8000, word % 0x8000 >= 0x4000
        local body = data:sub(at + 3, at + 2 + size)
        chunks[#chunks + 1] = { packet = packet, at = at, size = size, first = first, last = last, data = body }
        at = at + 2 + size
    end
    if at + 1 == length then return nil end
    return chunks
end

-- This comes before any Ethernet frame, whose addresses would become part of the fragments' identity.
local function tie_pieces(chunks, wholes, pinfo, tree)
    local info = tostring(pinfo.cols.info)
    for i, chunk in ipairs(chunks) do
        if wholes[i] then
            for _, piece in ipairs(wholes[i].others) do tie(piece, MULTILINK_LAST, pinfo, tree) end
        elseif spans(chunks, i) then
            tie(chunk, MULTILINK_FIRST, pinfo, tree)
        end
    end
    pinfo.cols.protocol, pinfo.cols.info = "RPNC", info
end

-- A part of a buffer, or as much of it as was captured. Nil if none was.
local function captured(tvb, at, size)
    if at >= tvb:len() then return nil end
    return tvb(at, math.min(size, tvb:len() - at))
end

-- Lua cannot tell a dissector the true `size` of a frame that was cut, so that would be called malformed.
local function show_ethernet(tvb, size, pinfo, root, tree)
    if tvb:len() < size then
        tree:add(f.data, tvb())
    elseif tvb:len() >= ETHER_HEADER then
        pcall(function() ethernet:call(tvb, pinfo, root) end) -- one bad frame must not hide the next
    end
end

local function show_chunks(data, chunks, found, pinfo, root, tree)
    for i, chunk in ipairs(chunks) do
        local header, body = data(chunk.at, 2), captured(data, chunk.at + 2, chunk.size)
        local label = chunk.first and chunk.last and "Frame" or "Piece"
        local item = tree:add(captured(data, chunk.at, 2 + chunk.size), label)
        item:add(f.chunk_first, header)
        item:add(f.chunk_last, header)
        item:add(f.chunk_len, header)
        local whole = (found.wholes or {})[i]
        if body and chunk.first and chunk.last and found.duplicate_of then
            item:add(f.data, body)
        elseif body and chunk.first and chunk.last then
            show_ethernet(body:tvb(), chunk.size, pinfo, root, item)
        elseif whole then
            for _, piece in ipairs(whole.others) do item:add(f.piece, piece.packet):set_generated() end
            show_ethernet(ByteArray.new(whole.data, true):tvb("Reassembled frame"), #whole.data, pinfo, root, item)
        end
    end
end

local function show_narrow_numbers(tvb, tree)
    tree:add(f.seq, tvb(6, 1))
    tree:add(f.ack, tvb(7, 1))
    for at = SACK_AT, math.min(HEADER, tvb:len()) - 2, 2 do
        if captured(tvb, at, HEADER - at):raw():find("[^%z]") then
            tree:add(f.sack_first, tvb(at, 1))
            tree:add(f.sack_count, tvb(at + 1, 1))
        end
    end
    return { seq = tvb(6, 1):uint(), ack = tvb(7, 1):uint(), is_wide = false, sack_text = "" }
end

local function show_wide_numbers(tvb, tree)
    local high, ranges = tvb(HIGH_BITS_AT, 1), {}
    local seq = high:bitfield(0, 4) * 256 + tvb(6, 1):uint()
    local ack = high:bitfield(4, 4) * 256 + tvb(7, 1):uint()
    tree:add(f.wide, tvb(MARK_AT, 1), true)
    tree:add(f.seq, tvb(6, 1), seq)
    tree:add(f.ack, tvb(7, 1), ack)
    for at = SACK_AT, HIGH_BITS_AT - 2, 2 do
        if tvb(at, HIGH_BITS_AT - at):raw():find("[^%z]") then
            local block = tvb(at, 2)
            local first, count = (ack + block:bitfield(0, 10)) % WIDE_MODULUS, block:bitfield(10, 6)
            tree:add(f.sack_first, block, first)
            tree:add(f.sack_count, block, count)
            ranges[#ranges + 1] = first .. "+" .. count
        end
    end
    local sack_text = #ranges > 0 and " sack=" .. table.concat(ranges, ",") or ""
    return { seq = seq, ack = ack, is_wide = true, sack_text = sack_text }
end

local function show_numbers(tvb, tree)
    local wide = tvb:len() >= HEADER and tvb(MARK_AT, 1):uint() == WIDE_MARK and tvb(4, 2):bitfield(13, 2) == WIDE_NSACK
    return (wide and show_wide_numbers or show_narrow_numbers)(tvb, tree)
end

local function show_header(tvb, tree)
    local word = tvb(4, 2)
    tree:add(f.check, tvb(2, 2))
    tree:add(f.len, word)
    local flags = tree:add(f.flags, word)
    flags:add(f.s, word)
    flags:add(f.a, word)
    tree:add(f.nsack, word)
    tree:add(f.packed, word)
    return word:bitfield(0, 11), word:bitfield(11, 1) == 1, word:bitfield(12, 1) == 1, word:bitfield(15, 1) == 1
end

local function show_hello(data, pinfo, tree)
    pinfo.cols.info:append(" hello")
    tree:add(f.reply, data(1, 1))
    tree:add(f.pace, data(2, 1))
    tree:add(f.nonce, data(3, 4))
    tree:add(f.echo, data(7, 4))
    return { wants_reply = data(1, 1):uint() ~= 0, nonce = data(3, 4):uint(), echo = data(7, 4):uint() }
end

-- A duplicate's Ethernet frames stay bytes, or TCP's analysis would take them for retransmissions of its own.
local function show_data(data, length, packed, chunks, found, pinfo, root, tree)
    if found.is_retransmission then tree:add(f.retransmission, true):set_generated() end
    if found.duplicate_of then tree:add(f.duplicate, found.duplicate_of):set_generated() end
    pinfo.cols.info:append(found.is_retransmission and " [retransmission]" or found.duplicate_of and " [duplicate]" or "")
    if chunks then
        if found.wholes then tie_pieces(chunks, found.wholes, pinfo, tree) end
        show_chunks(data, chunks, found, pinfo, root, tree)
    elseif packed or found.duplicate_of then
        tree:add(f.data, data())
        if packed then tree:add_proto_expert_info(malformed, "The chunks do not fill the data section") end
    else
        show_ethernet(data, length, pinfo, root, tree)
    end
end

-- The header and the FCS stand for the frame. Lua hashes only a few bytes of a long string, so that makes a slow key.
local function identity_of(tvb) return tvb:raw(0, HEADER) .. tvb:raw(tvb:len() - 4, 4) end

-- `heard` has the frame's `moment`. It `is_damaged` if nobody sent these bytes, and `is_countable` if they are its sender's.
local function show_body(tvb, pinfo, root, tree, kind, heard)
    local stated_length, has_data, has_ack, packed = show_header(tvb, tree)
    local numbers = show_numbers(tvb, tree)
    pinfo.cols.info:append(has_data and " seq=" .. numbers.seq or "")
    pinfo.cols.info:append(has_ack and " ack=" .. numbers.ack .. numbers.sack_text or "")
    local length = math.min(stated_length, FCS_AT - HEADER)
    if stated_length > length then tree:add_proto_expert_info(malformed, "The length is beyond the data section") end
    local data = length > 0 and tvb:len() > HEADER and captured(tvb, HEADER, length):tvb()
    if heard.is_damaged then
        if data then tree:add(f.data, data()) end
        return
    end

    local bytes = data and data:raw() or ""
    local chunks = data and has_data and packed and split_chunks(bytes, length, pinfo.number)
    local hello = not has_data and #bytes >= 11 and bytes:byte(1) == 1 and show_hello(data, pinfo, tree)
    if not pinfo.visited and heard.is_countable and PEERS[kind] and stated_length == length and tvb:len() > HEADER then
        findings[pinfo.number] = read_in_capture(kind, {
            packet = pinfo.number, moment = heard.moment, identity = identity_of(tvb), slot_id = tvb(kind == "a" and 0 or 1, 1):uint(),
            has_data = has_data, has_ack = has_ack, is_wide = numbers.is_wide, seq = numbers.seq, ack = numbers.ack,
            data = bytes, packed = packed, chunks = #bytes == length and chunks or {}, hello = hello,
        })
    end
    if data and has_data then
        show_data(data, length, packed, chunks, findings[pinfo.number] or {}, pinfo, root, tree)
    elseif data and not hello then
        tree:add(f.data, data())
    end
end

-- `metadata.size` is the frame's length on the air. A snap length makes the buffer shorter than that.
local function show_frame(tvb, metadata, pinfo, root)
    local size = metadata.size
    pinfo.cols.protocol = "RPNC"
    local tree = root:add(rpnc, tvb())
    if size ~= FRAME then
        pinfo.cols.info = "malformed: " .. size .. " bytes, not " .. FRAME
        tree:add_proto_expert_info(malformed)
        return
    end
    local whole, bad, note = tvb:len() == FRAME, metadata.status == BAD_FCS, " [cut by the capture]"
    if not whole then tree:add_proto_expert_info(cut) end
    if tvb:len() < 2 then
        pinfo.cols.info = note
        return
    end
    local kind = KINDS[(tvb(0, 1):uint() > 0 and 1 or 0) + (tvb(1, 1):uint() > 0 and 2 or 0)]
    if whole then
        local right = bit.bxor(crc32(tvb:raw(0, FCS_AT)), kind == "xor" and XOR_RESIDUE or 0)
        bad = bit.bxor(right, tvb(FCS_AT, 4):le_int()) ~= 0
        note = bad and " [bad FCS]" or ""
    end
    if kind == "beacon" and bad then kind = "lost" end
    pinfo.cols.info = ((kind == "beacon" or kind == "lost") and kind or kind:upper()) .. note
    tree:add(f.kind, kind):set_generated()
    tree:add(f.slot_a, tvb(0, 1))
    tree:add(f.slot_b, tvb(1, 1))
    if kind == "xor" and tvb:len() > 2 then
        tree:add(f.coded, captured(tvb, 2, FCS_AT - 2))
    elseif kind ~= "xor" and tvb:len() >= SACK_AT then
        local is_damaged, is_countable = bad and metadata.origin ~= SENT, not bad and metadata.status ~= BAD_SLOT_ID
        show_body(tvb, pinfo, root, tree, kind, { moment = metadata.moment, is_damaged = is_damaged, is_countable = is_countable })
    end
    if whole then
        tree:add_le(f.fcs, tvb(FCS_AT, 4))
        local verdict = tree:add(f.fcs_ok, not bad):set_generated()
        if bad then verdict:add_proto_expert_info(bad_fcs) end
    end
end

local radio_metadata -- set by the pseudo-header's dissector. A part of a buffer forgets even that it was cut.
function rpnc.dissector(tvb, pinfo, root)
    local metadata = radio_metadata or { size = tvb:reported_len(), moment = { time_s = pinfo.abs_ts } }
    radio_metadata = nil
    -- A read filter gives a dropped packet's number to the next.
    if not pinfo.visited and findings[pinfo.number] then findings[pinfo.number] = nil end
    show_frame(tvb, metadata, pinfo, root)
    return tvb:len()
end

-- ==== The radio pseudo-header

local radio = Proto("rpnc_radio", "RPNC radio metadata")
local layout = {
    { 1, ProtoField.uint8("rpnc_radio.version", "Version") },
    { 1, ProtoField.uint8("rpnc_radio.link", "Link", base.DEC, { [0] = "up", "down" }) },
    { 2, ProtoField.uint16("rpnc_radio.hdrlen", "Header length") },
    { 8, ProtoField.uint64("rpnc_radio.time_ns", "Time (ns)") },
    { 4, ProtoField.uint32("rpnc_radio.slot", "Slot") },
    { 1, ProtoField.uint8("rpnc_radio.position", "Position in the slot") },
    { 1, ProtoField.uint8("rpnc_radio.users", "Users heard", base.DEC, { "a", "b", "a+b", "relay" }) },
    { 1, ProtoField.uint8("rpnc_radio.status", "Status", base.DEC, { [0] = "ok", "bad_fcs", "bad_slot_id" }) },
    { 1, ProtoField.uint8("rpnc_radio.origin", "Origin", base.DEC, { [0] = "heard", "separated", "recovered", "sent" }) },
    { 4, ProtoField.float("rpnc_radio.snr_db", "SNR (dB)") },
    { 4, ProtoField.float("rpnc_radio.cfo_hz", "CFO (Hz)") },
    { 4, ProtoField.float("rpnc_radio.timing_samples", "Timing (samples)") },
    { 4, ProtoField.float("rpnc_radio.other_snr_db", "Other user's SNR (dB)") },
    { 4, ProtoField.float("rpnc_radio.other_cfo_hz", "Other user's CFO (Hz)") },
    { 4, ProtoField.float("rpnc_radio.other_timing_samples", "Other user's timing (samples)") },
}
local radio_fields = {}
for i, entry in ipairs(layout) do radio_fields[i] = entry[2] end
local snr_path = ProtoField.string("rpnc_radio.snr_path", "The SNR covers")
table.insert(radio_fields, snr_path)
radio.fields = radio_fields

-- A node is heard on the downlink only where the relay has amplified its signal.
local function show_snr_path(tvb, tree)
    local link, users, snr_db = tvb(1, 1):uint(), tvb(17, 1):uint(), tvb(20, 4):float()
    if snr_db ~= snr_db then return end -- NaN: not measured
    local is_amplified = link == DOWN and users % RELAY_BIT > 0
    tree:add(snr_path, is_amplified and "end_to_end" or "last_hop"):set_generated()
end

-- A pseudo-header that was made by hand may leave its time and its slot at 0.
local function read_metadata(tvb, pinfo, frame_size)
    local time_ns, slot = tvb(4, 8):uint64():tonumber(), tvb(12, 4):uint()
    local moment = { time_s = time_ns > 0 and time_ns / 1e9 or pinfo.abs_ts, slot = slot > 0 and slot or nil, link = tvb(1, 1):uint() }
    return { size = frame_size, moment = moment, status = tvb(18, 1):uint(), origin = tvb(19, 1):uint() }
end

function radio.dissector(tvb, pinfo, root)
    if tvb:reported_len() < RADIO_HEADER or tvb:len() < 4 then return 0 end
    local size = math.min(math.max(tvb(2, 2):uint(), RADIO_HEADER), tvb:reported_len())
    local tree, at = root:add(radio, captured(tvb, 0, size)), 0
    for _, entry in ipairs(layout) do
        if at + entry[1] <= tvb:len() then tree:add(entry[2], tvb(at, entry[1])) end
        at = at + entry[1]
    end
    if tvb:len() >= RADIO_HEADER then show_snr_path(tvb, tree) end
    if size < tvb:len() then
        radio_metadata = read_metadata(tvb, pinfo, tvb:reported_len() - size)
        rpnc.dissector:call(tvb(size):tvb(), pinfo, root)
    elseif size < tvb:reported_len() then
        pinfo.cols.protocol, pinfo.cols.info = "RPNC", "[cut by the capture]"
        tree:add_proto_expert_info(cut)
    end
    return tvb:len()
end

local encapsulations = wtap_encaps or wtap
DissectorTable.get("wtap_encap"):add(encapsulations.USER0, rpnc)
DissectorTable.get("wtap_encap"):add(encapsulations.USER1, radio)
