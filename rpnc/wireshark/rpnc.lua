-- RPNC for Wireshark. Link type USER0 (147) is a bare frame; USER1 (148) has the radio pseudo-header before it.
-- `rpnc wireshark` installs this file. The fields are named as in Scapy: rpnc.seq, rpnc_radio.snr_db and so on.

local FRAME, HEADER, FCS_AT, RADIO_HEADER, MAX_ETHER = 1536, 16, 1532, 44, 9022
local SACK_AT = 8
-- A wide frame has numbers of 12 bits. Its last SACK block gives way to their high bits and a mark.
local NARROW_MODULUS, WIDE_MODULUS = 256, 4096
local HIGH_BITS_AT, MARK_AT, WIDE_MARK, WIDE_NSACK = 14, 15, 255, 3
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

-- Each sender's recent sections by modulus and sequence number, and by packet the frames that its chunks completed.
local senders, completed
local function new_sender()
    local sender = {}
    for _, modulus in ipairs({ NARROW_MODULUS, WIDE_MODULUS }) do sender[modulus] = { newest = 0, modulus = modulus } end
    return sender
end
function rpnc.init()
    senders, completed = { a = new_sender(), b = new_sender() }, {}
end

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

-- The frame that a chunk is a piece of, with its other pieces, if every one has been seen.
local function whole_frame(sections, seq, chunk)
    local data, others, piece, at = chunk.data, {}, chunk, seq
    while not piece.first do
        at = (at - 1) % sections.modulus
        piece = sections[at] and sections[at].chunks[#sections[at].chunks]
        if not piece or piece.last or #data > MAX_ETHER then return nil end
        data = piece.data .. data
        table.insert(others, 1, { packet = piece.packet, at = piece.at })
    end
    piece, at = chunk, seq
    while not piece.last do
        at = (at + 1) % sections.modulus
        piece = sections[at] and sections[at].chunks[1]
        if not piece or piece.first or #data > MAX_ETHER then return nil end
        data = data .. piece.data
        table.insert(others, { packet = piece.packet, at = piece.at })
    end
    return { data = data, others = others }
end

local function spans(chunks, i)
    return (i == 1 and not chunks[i].first) or (i == #chunks and chunks[i].first and not chunks[i].last)
end

local function reassemble(sections, seq, data, chunks)
    local step, wholes = (seq - sections.newest) % sections.modulus, {}
    if step <= sections.modulus / 2 or not sections.begun then
        for passed = 1, step do sections[(sections.newest + passed) % sections.modulus] = nil end
        sections.newest, sections.begun = seq, true
    end
    if sections[seq] and sections[seq].data == data then return nil end
    sections[seq] = { data = data, chunks = chunks }
    for i, chunk in ipairs(chunks) do
        if spans(chunks, i) then wholes[i] = whole_frame(sections, seq, chunk) end
    end
    return wholes
end

-- This comes before any Ethernet frame, whose addresses would become part of the fragments' identity.
local function tie_pieces(chunks, pinfo, tree)
    local wholes, info = completed[pinfo.number], tostring(pinfo.cols.info)
    if not wholes then return end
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
    elseif tvb:len() >= 14 then
        pcall(function() ethernet:call(tvb, pinfo, root) end) -- one bad frame must not hide the next
    end
end

local function show_chunks(data, chunks, pinfo, root, tree)
    for i, chunk in ipairs(chunks) do
        local header, body = data(chunk.at, 2), captured(data, chunk.at + 2, chunk.size)
        local label = chunk.first and chunk.last and "Frame" or "Piece"
        local item = tree:add(captured(data, chunk.at, 2 + chunk.size), label)
        item:add(f.chunk_first, header)
        item:add(f.chunk_last, header)
        item:add(f.chunk_len, header)
        local whole = (completed[pinfo.number] or {})[i]
        if body and chunk.first and chunk.last then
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
    return { seq = tvb(6, 1):uint(), ack = tvb(7, 1):uint(), modulus = NARROW_MODULUS, sack_text = "" }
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
    return { seq = seq, ack = ack, modulus = WIDE_MODULUS, sack_text = sack_text }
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

local function show_body(tvb, pinfo, root, tree, kind, bad)
    local length, has_data, has_ack, packed = show_header(tvb, tree)
    local numbers = show_numbers(tvb, tree)
    pinfo.cols.info:append(has_data and " seq=" .. numbers.seq or "")
    pinfo.cols.info:append(has_ack and " ack=" .. numbers.ack .. numbers.sack_text or "")
    if length > FCS_AT - HEADER then tree:add_proto_expert_info(malformed, "The length is beyond the data section") end
    length = math.min(length, FCS_AT - HEADER)
    if length == 0 or tvb:len() <= HEADER then return end
    local data = captured(tvb, HEADER, length):tvb()
    local chunks = has_data and packed and split_chunks(data:raw(), length, pinfo.number)
    if has_data and not bad and data:len() == length and senders[kind] and not pinfo.visited then
        completed[pinfo.number] = reassemble(senders[kind][numbers.modulus], numbers.seq, data:raw(), chunks or {})
    end
    if chunks then
        tie_pieces(chunks, pinfo, tree)
        show_chunks(data, chunks, pinfo, root, tree)
    elseif has_data and not packed then
        show_ethernet(data, length, pinfo, root, tree)
    elseif not has_data and data:len() >= 11 and data(0, 1):uint() == 1 then
        pinfo.cols.info:append(" hello")
        tree:add(f.reply, data(1, 1))
        tree:add(f.pace, data(2, 1))
        tree:add(f.nonce, data(3, 4))
        tree:add(f.echo, data(7, 4))
    else
        tree:add(f.data, data())
        if has_data then tree:add_proto_expert_info(malformed, "The chunks do not fill the data section") end
    end
end

-- `size` is the frame's length on the air. A snap length makes the buffer shorter than that.
local function show_frame(tvb, size, pinfo, root)
    pinfo.cols.protocol = "RPNC"
    local tree = root:add(rpnc, tvb())
    if size ~= FRAME then
        pinfo.cols.info = "malformed: " .. size .. " bytes, not " .. FRAME
        tree:add_proto_expert_info(malformed)
        return
    end
    local whole, bad, note = tvb:len() == FRAME, false, " [cut by the capture]"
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
    pinfo.cols.info = (kind == "beacon" and kind or kind:upper()) .. note
    tree:add(f.kind, kind):set_generated()
    tree:add(f.slot_a, tvb(0, 1))
    tree:add(f.slot_b, tvb(1, 1))
    if kind == "xor" and tvb:len() > 2 then
        tree:add(f.coded, captured(tvb, 2, FCS_AT - 2))
    elseif kind ~= "xor" and tvb:len() >= SACK_AT then
        show_body(tvb, pinfo, root, tree, kind, bad)
    end
    if whole then
        tree:add_le(f.fcs, tvb(FCS_AT, 4))
        local verdict = tree:add(f.fcs_ok, not bad):set_generated()
        if bad then verdict:add_proto_expert_info(bad_fcs) end
    end
end

local frame_size -- set by the pseudo-header's dissector, since a part of a buffer forgets that it was cut
function rpnc.dissector(tvb, pinfo, root)
    local size = frame_size or tvb:reported_len()
    frame_size = nil
    show_frame(tvb, size, pinfo, root)
    return tvb:len()
end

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
radio.fields = radio_fields

function radio.dissector(tvb, pinfo, root)
    if tvb:reported_len() < RADIO_HEADER or tvb:len() < 4 then return 0 end
    local size = math.min(math.max(tvb(2, 2):uint(), RADIO_HEADER), tvb:reported_len())
    local tree, at = root:add(radio, captured(tvb, 0, size)), 0
    for _, entry in ipairs(layout) do
        if at + entry[1] <= tvb:len() then tree:add(entry[2], tvb(at, entry[1])) end
        at = at + entry[1]
    end
    if size < tvb:len() then
        frame_size = tvb:reported_len() - size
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
