function [pages, variables] = common_pages(matrices)
    % COMMON_PAGES  Matrices and pmatrices over the union of their variables, sorted as text.
    variables = {};
    for i = find(~cellfun(@isnumeric, matrices))
        variables = [variables, matrices{i}.variables];
    end
    [names, first] = unique(cellfun(@(v) v.Name, variables, 'UniformOutput', false));
    variables = reshape(variables(first), 1, []);
    pages = cell(size(matrices));
    for i = 1:numel(matrices)
        [own, places] = deal(matrices{i}, []);
        if ~isnumeric(own)
            places = cellfun(@(v) find(strcmp(v.Name, names)), own.variables);
            own = own.pages;
        end
        pages{i} = zeros(size(own, 1), size(own, 2), numel(variables) + 1);
        pages{i}(:, :, [1, 1 + places]) = own;
    end
end
