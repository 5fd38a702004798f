"""The torch forms of `eigenmap.encoders`, whose fields become the graph's tensors."""

import torch
from torch import Tensor, nn

from eigenmap.encoders import MIN_DEPTH, SHRINKAGE_POWER, CategoryEncoder, CountsEncoder


class _EncoderModule(nn.Module):
    def __init__(self, encoder: CountsEncoder | CategoryEncoder, device: torch.device) -> None:
        super().__init__()
        for name, values in vars(encoder).items():
            self.register_buffer(name, torch.tensor(values, device=device).contiguous())


class CountsModule(_EncoderModule):
    """Maps counts (n, n_features) to weighted principal components."""

    depth: Tensor
    genes: Tensor
    components: Tensor
    center: Tensor

    def forward(self, counts: Tensor) -> Tensor:
        size_factors = counts.sum(1, keepdim=True).clamp(min=MIN_DEPTH) / self.depth
        expression = (counts.index_select(1, self.genes).relu() / size_factors).log1p()
        factors = expression.sum(1, keepdim=True).clamp(min=1) ** -SHRINKAGE_POWER
        return expression @ self.components * factors - self.center


class CategoryModule(_EncoderModule):
    """Maps rows (n, n_features) to indicators (n, n_features + n_levels)."""

    columns: Tensor
    levels: Tensor

    def forward(self, rows: Tensor) -> Tensor:
        is_level = rows.index_select(1, self.columns) == self.levels
        return torch.cat([(rows != 0).float(), is_level.float()], 1)
