"""docs/format/connectivity.md, "Seams": sites that are split into several."""

from ..arithmetic import falling
from ..fields import clamp, dot
from .models import heading, next_corner, prev_corner


def split_at_seams(models, voxels, corners, twin):
    """Add sites to `voxels`, and move `corners` to them."""
    corners_of = [[] for _ in voxels]
    for h, site in enumerate(corners):
        corners_of[site].append(h)
    is_seam, seams = follow_seams(models, voxels, corners, twin, corners_of)

    for site, around in enumerate(corners_of):
        if seams[site] == 0:
            continue
        wedge_of = {h: {h} for h in around}
        for h in around:
            if h in twin and h not in is_seam:
                joined = wedge_of[h] | wedge_of[next_corner(twin[h])]
                wedge_of.update(dict.fromkeys(joined, joined))
        for lowest in sorted({min(wedge) for wedge in wedge_of.values()})[1:]:
            for h in wedge_of[lowest]:
                corners[h] = len(voxels)
            voxels.append(voxels[site])


def follow_seams(models, voxels, corners, twin, corners_of):
    """The half-edges that are seams, and each site's count."""
    seams, came_from, visited, is_seam = [0] * len(voxels), {}, set(), set()
    visits = 0

    def end(h):
        return corners[next_corner(h)]

    def count(h):
        for site in (corners[h], end(h)):
            seams[site] = min(seams[site] + 1, 3)

    def visit(s):
        """The ends of the seams found."""
        nonlocal visits
        visited.add(s)
        choices = [
            h
            for h in corners_of[s]
            if h in twin and (end(h) not in visited or (end(h) == s and h < twin[h]))
        ]
        if (seams[s] > 0 and not choices) or not models.tally(("any", seams[s])):
            return []

        back = s
        for _ in range(4):
            back = came_from.get(back, back)
        course, _ = heading(voxels[back], voxels[s])
        bend = {h: -dot(course, heading(voxels[s], voxels[end(h)])[0]) for h in choices}
        choices.sort(key=lambda h: (bend[h], h))
        rate, ends = falling(16, 300, visits), []
        visits += 1
        for i, h in enumerate(choices):
            found, left = bool(ends), min(len(choices) - 1 - i, 5)
            turn = clamp((bend[h] >> 16) + 4, 0, 7)
            lead = min((bend[choices[i + 1]] - bend[h]) >> 15, 7) if left else 0
            flanks = sum(seams[corners[prev_corner(side)]] > 0 for side in (h, twin[h]))
            if not (found or left) or models.mixed(
                rate,
                ("by_count", found, seams[s], left),
                ("by_turn", found, turn),
                ("by_lead", found, lead),
                ("by_flanks", found, seams[end(h)], flanks),
            ):
                is_seam.update((h, twin[h]))
                count(h)
                came_from[end(h)] = s
                ends.append(end(h))
        return ends

    for h in range(len(corners)):
        if h not in twin:
            count(h)
    for site in range(len(voxels)):
        stack = [site]
        while stack:
            if (s := stack.pop()) not in visited:
                stack += reversed(visit(s))
    return is_seam, seams
